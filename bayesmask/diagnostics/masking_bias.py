"""What it costs to ignore masking that is not ignorable."""

from collections.abc import Mapping, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from bayesmask.diagnostics.arguments import Quantities
from bayesmask.diagnostics.design import expected_model
from bayesmask.families import Lifetime
from bayesmask.inference.point import optimize
from bayesmask.inference.replicate import Censoring
from bayesmask.masking import Mechanism
from bayesmask.results.answers import quantities as wanted_of
from bayesmask.results.quantity import Table


def large_sample_bias(
    parts: Mapping[str, Lifetime],
    masking: Mechanism,
    *,
    assumed: Mechanism | None = None,
    censoring: Censoring = None,
    covariates: pd.DataFrame | Mapping[str, ArrayLike] | None = None,
    shared: Sequence[str] | Mapping[str, Sequence[str] | Sequence[Sequence[str]]] = (),
    quantities: Quantities = None,
) -> Table:
    """What the ignorable fit tends to when sets really arise by ``masking``: the ``truth``, the ``limit``,
    and the ``bias`` between them. It is computed by maximizing the expected log-likelihood.

    ``assumed`` fits with that mechanism instead. The other arguments are as in `expected_information`.
    """
    model, truth = expected_model(parts, masking, censoring, covariates, shared, assumed)
    fit, wanted = optimize(model, "mle"), wanted_of(model, quantities)
    frame = pd.DataFrame(
        {"truth": wanted.function(model._layout.tables(truth[:, None]))[:, 0], "limit": fit._values(wanted)},
        wanted.index,
    )
    frame["bias"] = frame["limit"] - frame["truth"]
    frame["relative_bias"] = frame["bias"] / frame["truth"]
    return Table.of(
        frame,
        f"The large-sample limit of the fit that assumes {model.masking}, when the truth is {masking}.",
        fit.warnings,
    )
