from io import StringIO

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse import csr_array

import sparsered as sr
from sparsered import gallery
from sparsered.interop import from_pandas, to_pandas
from tests.interop.models import assert_same, models

pd = pytest.importorskip("pandas")

NAMES = ["rain", "nice", "snow"]
ROWS = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]
OZ = sr.Model(ROWS, state_names=NAMES)
MATRIX = pd.DataFrame(ROWS, index=NAMES, columns=NAMES)
EDGES = MATRIX.rename_axis(index="From", columns="To").stack().reset_index(name="p")


@pytest.mark.parametrize("layout", ["edges", "matrix"])
@settings(max_examples=50)
@given(model=models)
def test_round_trip(model, layout):
    # The generator of a CTMC without transitions is all zeros, and shows no sign of its kind.
    continuous = None if model.n_transitions else True
    frame, states = to_pandas(model, layout=layout), to_pandas(model, layout="states")
    assert_same(from_pandas(frame, states=states.iloc[::-1], continuous=continuous), model)


def test_both_frames_survive_csv():
    def through_csv(frame):
        return pd.read_csv(StringIO(frame.to_csv()), index_col=0)

    model = gallery.machines(3)
    states = through_csv(to_pandas(model, layout="states"))
    for layout in ("edges", "matrix"):
        frame = through_csv(to_pandas(model, layout=layout))
        assert_same(from_pandas(frame, states=states), model, rtol=1e-14)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (MATRIX, {}),
        (MATRIX[NAMES[::-1]], {}),
        (MATRIX.astype("Float64"), {}),
        (MATRIX.astype(object), {}),
        (MATRIX.astype(pd.SparseDtype(float, 0)), {}),
        (MATRIX.reset_index(drop=True), {"layout": "matrix"}),
        ((MATRIX * 4).astype(int), {"counts": True}),
        (EDGES, {}),
        (EDGES.rename(columns={"p": "Probability"}).assign(note="x"), {}),
        (EDGES.set_axis(["u", "v", "w"], axis=1), {"layout": "edges"}),
        (EDGES.set_axis(["u", "v", "w"], axis=1).assign(x=1), {"columns": ("u", "v", "w")}),
        (pd.concat([EDGES, EDGES]).assign(p=lambda frame: frame.p / 2), {}),
    ],
)
def test_the_usual_frames_give_the_same_model(frame, options):
    before = frame.copy()
    assert_same(from_pandas(frame, **options), OZ)
    pd.testing.assert_frame_equal(frame, before)


def test_a_frame_from_a_scipy_matrix_stays_sparse():
    model = gallery.hypercube(4)
    frame = pd.DataFrame.sparse.from_spmatrix(csr_array(model.transition))
    assert (from_pandas(frame).transition != model.transition).nnz == 0


def test_a_log_of_visits_gives_its_counts_as_pairs_or_as_a_crosstab():
    visits = pd.Series([*"aabacab", "end"])
    pairs = pd.DataFrame({"source": visits[:-1].to_numpy(), "target": visits[1:].to_numpy()})
    expected = sr.Model(
        [[0.25, 0.5, 0.25, 0], [0.5, 0, 0, 0.5], [1, 0, 0, 0], [0, 0, 0, 1]],
        state_names=["a", "b", "c", "end"],
    )
    for frame in (pairs, pd.crosstab(pairs.source, pairs.target)):
        with pytest.warns(sr.Notice, match="absorbing"):
            assert_same(from_pandas(frame, counts=True), expected)


@pytest.mark.parametrize("normalize", [False, "index", "columns", "all"])
def test_the_totals_of_a_crosstab_are_never_taken_for_a_state(normalize):
    table = pd.crosstab(EDGES.From, EDGES.To, margins=True, normalize=normalize)
    with pytest.raises(sr.ModelError, match="leave out margins=True"):
        from_pandas(table, counts=True)


def test_columns_of_states_become_observations():
    states = pd.DataFrame(
        {"sky": ["grey", "grey", "blue"], "wet": [True, None, False], "mm": [5, 2, np.nan]},
        index=["rain", "snow", "nice"],
    )
    start = pd.Series({"snow": 0.75, "nice": 0.25})
    model = from_pandas(
        MATRIX, states=states, emission="sky", labels="wet", rewards=["mm"], initial=start
    )
    assert model.output_names() == ["blue", "grey", "mm", "wet"]
    assert model.marginals([0]).tolist() == [[0.25, 0.75, 1.5, 0]]


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [(1, 0, None), (2, 0, ("2", "0")), (0, -1, ("0", "-1")), (10**15, 1, (str(10**15), "1"))],
)
def test_numbers_are_names_unless_they_count_up_from_zero(first, second, names):
    model = from_pandas(pd.DataFrame({"src": [first, second], "dst": [second, second]}))
    assert model.state_names == names
    assert model.transition.indices.tolist() == ([1, 1] if names else [0, 0])


def test_float32_is_recognised_as_rounded():
    model = from_pandas(pd.DataFrame(np.full((3, 3), 1 / 3, dtype=np.float32)))
    assert 1e-8 < model.precision < 1e-6


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (pd.DataFrame(), {}, "at least one state"),
        (MATRIX.reset_index(drop=True), {}, "could be a matrix or an edge list"),
        (MATRIX.reset_index(), {}, "use set_index"),
        (MATRIX.T, {}, "looks transposed"),
        (MATRIX * 4, {}, "pass counts=True"),
        (MATRIX.replace(0, np.nan), {}, "from 'nice' to 'nice' is missing"),
        (MATRIX.assign(snow="much"), {}, "'snow' is not numeric"),
        (MATRIX.rename(index={"snow": "rain"}), {}, "two rows are named 'rain'"),
        (EDGES.replace("nice", None), {}, "keep_default_na=False"),
        (EDGES.assign(q=1), {}, r"pass columns=\(source"),
        (EDGES.assign(p=-1), {}, "from 'rain' to 'nice' is -1"),
        (EDGES, {"columns": ("From", "Until")}, "one column 'Until'"),
        (EDGES, {"layout": "wide"}, "layout must be one of"),
        (EDGES, {"labels": "wet"}, "pass that too"),
        (EDGES, {"states": MATRIX[:2]}, "no row for the state 'snow'"),
        (EDGES, {"states": MATRIX.reset_index()}, "index it by state name"),
    ],
)
def test_bad_frames_are_refused(frame, options, message):
    with pytest.raises(sr.SparseredError, match=message):
        from_pandas(frame, **options)


def test_a_frame_of_transitions_says_what_it_leaves_out():
    with pytest.warns(sr.Notice, match='layout="states"'):
        frame = to_pandas(sr.lump(gallery.hypercube(2)))
    assert frame.to_numpy().tolist()[:2] == [[0, 0, 0.5], [0, 1, 0.5]]


def test_the_frames_are_the_callers_to_change():
    model = gallery.machines(2)
    for layout in ("edges", "matrix", "states"):
        frame = to_pandas(model, layout=layout)
        frame.iloc[0, -1] = 99.0
    assert_same(model, gallery.machines(2))


def test_a_large_model_is_never_made_dense():
    with pytest.raises(sr.LimitError, match='layout="edges"'):
        to_pandas(gallery.birth_death(20_000), layout="matrix")
