"""`import hte` loads the paper alone, and the rest on first use."""

from .helpers import run_python


def test_the_papers_estimator_and_study_load_only_the_paper():
    code = """
        import sys, hte
        hte.replicate(2)
        town = hte.PaperDesign().sample(complete=True)
        hte.estimate(town.x, town.z, town.y, town.y0).bootstrap(20)
        assert {*hte.__all__, "applied"} <= set(dir(hte)) and not hasattr(hte, "__wrapped__")
        print({"cvxpy", "matplotlib", "narwhals", "sklearn", "hte.applied"} & set(sys.modules))
    """
    assert run_python(code) == "set()\n"


def test_threads_can_race_to_the_first_use():
    code = """
        from concurrent.futures import ThreadPoolExecutor
        from operator import attrgetter
        import hte
        names = ["fit", "who_gains", "Gains", "applied.choose"] * 2
        print(len(set(ThreadPoolExecutor(8).map(lambda name: attrgetter(name)(hte), names))))
    """
    assert run_python(code) == "4\n"


def test_importing_installs_no_hook_and_old_functions_are_gone():
    code = """
        import sys, pandas, scipy.special, joblib
        hooks = list(sys.meta_path)
        import hte
        print(sys.meta_path == hooks, type(hte.Gains) is type)
        print(hasattr(sys.modules["hte.gains"], "who_gains"))
    """
    assert run_python(code) == "True True\nFalse\n"
