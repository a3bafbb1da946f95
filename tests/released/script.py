"""A user's script, written against release 0.1. It prints its numbers and all that release offers.

Run in an empty folder with that release, it wrote `0.1.json`, to which the keys of the
release's schema were added. Do not write that file again.
"""

import inspect
import json
import warnings

import typer

import mcfish
from mcfish.cli.app import app

STUDY = {
    "replicates": 6,
    "population": {
        "years": [2001, 2016],
        "ages": [1, 6],
        "m": 0.2,
        "weight": [0.1, 0.5, 1, 2, 3, 4],
        "maturity": [0, 0.5, 1, 1, 1, 1],
        "recruitment": {"recruits": 10_000, "sigma": 0.4},
    },
    "fleets": {"trawl": {"f": 0.4, "selectivity": [0.2, 0.6, 1, 1, 1, 1], "cv": 0.1}},
    "surveys": {"spring": {"timing": 0.25, "cv": 0.2}},
    "assessment": {"xsa": {"qage": 3, "maxit": 200}},
    "reference_points": {"f_pa": 0.35},
    "advice": {"rule": "hockey_stick", "f": 0.3},
    "grid": {"method": {"set": "assessment.method", "values": ["xsa", "sca", "ica"]}},
}


@mcfish.estimator
def xsa_without_shrinkage(stock):
    mcfish.write_stock(stock, "seen")
    return mcfish.assess(stock, "xsa", qage=3, shk_f=False, maxit=500)


@mcfish.harvest_rule
def tenth_of_ssb(situation):
    return {"catch": situation.ssb(situation.current_f) / 10}


def numbers():
    study, stats = mcfish.load_study(STUDY, {"seed": 4}), mcfish.stats
    mcfish.run(study, "open.zarr", replicates=3, block_size=4, progress=False)
    ds = mcfish.run(study, "open.zarr", progress=False)
    last = ds.sel(year=2016)
    own = {"grid": {}, "assessment": {"method": "xsa_without_shrinkage"}, "replicates": 1}
    own |= {"advice": {"rule": "tenth_of_ssb"}, "loop": {"first_year": 2014, "lag": 1}}
    loop = mcfish.run(STUDY | own, "loop.zarr", progress=False)
    stock = mcfish.read_stock("seen/index.txt")
    mcfish.plot.trajectories(ds, "ssb").savefig("figure.svg")
    found = {
        "bias": stats.bias(last, "ssb")["mean_bias"],
        "rmse": stats.rmse(last, "fbar")["rmse"],
        "tac": ds["tac_est"],
        "loop": loop["advised_catch"].sel(year=slice(2014, None)),
        "assess": mcfish.assess(stock, "ica", separable_years=5)["ssb"],
        "rho": mcfish.diagnostics.retrospective(stock, "sca", peels=2)["rho_ssb"],
        "forecast": mcfish.forecast(stock, "sca", {"replicates": 20})["option_catch"],
    }
    return {name: values.values.ravel().tolist() for name, values in found.items()}


def parameters(function):
    """In order, with a * before each that must be named."""
    given = inspect.signature(function).parameters.values()
    return ["*" * (each.kind is each.KEYWORD_ONLY) + each.name for each in given]


def functions():
    modules = {"": mcfish, "stats.": mcfish.stats, "plot.": mcfish.plot}
    modules["diagnostics."] = mcfish.diagnostics
    return {
        prefix + name: parameters(thing) if inspect.isfunction(thing) else []
        for prefix, module in modules.items()
        for name in module.__all__
        for thing in [getattr(module, name)]
    }


def flags():
    commands = typer.main.get_command(app).commands.items()
    return {
        name: sorted(flag for p in command.params for flag in p.opts if flag.startswith("-"))
        for name, command in commands
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({"numbers": numbers(), "functions": functions(), "flags": flags()}))
