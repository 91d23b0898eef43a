"""`import hte` loads the paper alone, and the rest on first use."""

import doctest

import hte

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
        names = ["fit", "who_gains", "gains.result.Gains", "applied.choose"] * 2
        print(len(set(ThreadPoolExecutor(8).map(lambda name: attrgetter(name)(hte), names))))
    """
    assert run_python(code) == "4\n"


def test_the_examples_in_classes_that_name_hte_as_their_module():
    """pytest looks for a class's examples only in the module that the class names."""
    runner = doctest.DocTestRunner()
    for thing in map(vars(hte.applied).get, hte.applied.__all__):
        if thing.__module__ == "hte":
            for test in doctest.DocTestFinder().find(thing, module=False, globs=vars(hte.applied)):
                runner.run(test)
    assert runner.tries and not runner.failures
