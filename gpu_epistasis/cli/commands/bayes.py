"""`gpu-epistasis bayes fit` and `gpu-epistasis bayes predict`."""

from typing import TYPE_CHECKING, Any

import typer

from gpu_epistasis.analyses.bayes.options import FitOptions, PredictOptions
from gpu_epistasis.cli.display import Display
from gpu_epistasis.cli.flags import command

if TYPE_CHECKING:
    from gpu_epistasis.analyses.bayes.fit import FitResult

_SHOWN = ("CHR1", "SNP1", "CHR2", "SNP2", "KIND", "EFFECT", "EVIDENCE", "VARIANCE_EXPLAINED")


def register(app: typer.Typer) -> None:
    bayes = typer.Typer(
        no_args_is_help=True, help="Whole-genome regression with dominance and epistasis."
    )
    bayes.command()(fit)
    bayes.command()(predict)
    app.add_typer(bayes, name="bayes")


@command(FitOptions)
def fit(display: Display, **options: Any) -> None:
    """Estimate and test all effects of the model together (fastbayes)."""
    from gpu_epistasis.analyses.bayes.fit import bayes_fit

    _show_largest(display, bayes_fit(progress=display.progress, **options))


@command(PredictOptions)
def predict(display: Display, **options: Any) -> None:
    """Predict the trait of new samples from a fitted model."""
    from gpu_epistasis.analyses.bayes.predict import bayes_predict

    bayes_predict(progress=display.progress, **options)


def _show_largest(display: Display, result: "FitResult") -> None:
    from gpu_epistasis.cli.tables import first_rows

    provisional = "" if result.record.converged else " (the fit did not converge)"
    if not len(result.ranking):
        display.say(f"No effect is significant{provisional}.")
        return
    columns = {name: result.effect_columns[name][result.ranking] for name in _SHOWN}
    display.table(f"Largest significant effects{provisional}", _SHOWN, first_rows(columns, _SHOWN))
