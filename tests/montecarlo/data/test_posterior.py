import pytest

from montecarlo.planning.inputs import study_draws
from solvers.interface.errors import InputError
from sweeps.study import Study

STAN = (
    "# model = trade, with a comma\n" * 120
    + "lp__,energy__,theta,alpha,log_lik.1\n-9,1,50,0.1,0\n# Adaptation terminated\n"
    + "# 1, 2, 3, 4, 5\n-3,1,4.2,0.55,0\n-2,1,3.8,0.6,0\n# \n#  Elapsed Time: 0.01 seconds\n"
)
SAMPLERS = {
    "Stan": (STAN, "lp__, energy__, log_lik.1; 124 lines of comments; 1 draws of the warm-up"),
    "ArviZ": (",chain,draw,theta,alpha\n0,0,0,4.2,0.55\n1,1,0,3.8,0.6\n", "column 1, chain, draw"),
    "ArviZ, all groups": (
        "chain,\"('posterior', 'theta')\",\"('posterior', 'alpha')\",\"('sample_stats', 'lp')\"\n"
        "0,4.2,0.55,-1\n0,3.8,0.6,-2\n",
        "chain, ('sample_stats', 'lp')",
    ),
    "PyMC": (
        "theta,alpha,theta_log__,diverging,tune\n9,0.1,2,False,True\n"
        "4.2,0.55,1,False,False\n3.8,0.6,1,False,False\n",
        "theta_log__, diverging, tune; 1 draws of the warm-up",
    ),
    "R's posterior": (
        '"","theta","alpha",".chain",".iteration"\n"1",4.2,0.55,1,1\n"2",3.8,0.6,1,2\n',
        "column 1, .chain, .iteration",
    ),
    "R's write.table": ('"theta" "alpha"\n"1" 4.2 0.55\n"2" 3.8 0.6\n', "column 1"),
    "R's read.csv, saved again": ("X;theta;alpha\n1001;4,2;0,55\n1002;3,8;0,6\n", "columns X"),
    "Dynare": ("% mh, block 1\ntheta  alpha  logpo2\n  4.2  0.55 -10\n  3.8  0.6  -11\n", "logpo2"),
    "NumPy": ("# theta,alpha,lp\n4.2,0.55,1\n3.8,0.6,1\n", "columns lp"),
}


def draws_of(text, folder):
    (folder / "draws.csv").write_text(text)
    design = {"method": "table", "file": "draws.csv"}
    return study_draws(Study.load({"model": "ekn", "design": design}, folder))


@pytest.mark.parametrize(("text", "skipped"), SAMPLERS.values(), ids=SAMPLERS)
def test_a_samplers_own_columns_and_rows_are_skipped(tmp_path, text, skipped):
    draws = draws_of(text, tmp_path)
    columns = {name: values.tolist() for name, values in draws.columns.items()}
    assert columns == {"theta": [4.2, 3.8], "alpha": [0.55, 0.6]}
    assert skipped in draws.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STAN.replace("theta", "thetta"), "did you mean 'theta'"),
        (STAN.replace("3.8", "-3.8"), "line 126"),
        ("theta,x\n4,0.5\n3,0.6\n", "unknown parameter 'x'"),
        ("theta,.log_weight\n4,-1\n3,-2\n", "unknown parameter '.log_weight'"),
        (",theta\n0.5,4\n0.6,3\n", "unknown parameter 'column 1'"),
        ("chain,draw\n0,1\n", "no column for a parameter"),
        ("theta,tune\n4,True\n", "no draws after the warm-up"),
        ("MATLAB 5.0 MAT-file\0", "writetable"),
    ],
)
def test_anything_else_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        draws_of(text, tmp_path)
