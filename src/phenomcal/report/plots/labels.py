"""How references, coefficients and parameters are named to the reader."""

from phenomcal.calibration.provenance import STAND_INS, Origin, Provenance

PARAMETERS = {
    "chirp_mass": r"$\mathcal{M}\ [M_\odot]$",
    "mass_1": r"$m_1\ [M_\odot]$",
    "mass_2": r"$m_2\ [M_\odot]$",
    "chi_hat": r"$\hat\chi$",
}


def model_name(reference: str) -> str:
    if reference in STAND_INS:
        return f"{reference} (stand-in for NR)"
    return "NR simulations" if reference == "NR" else reference


def plain(text: str) -> str:
    """Return a user's text, escaped so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def scientific(value: float, digits: int = 2) -> str:
    """Return `value` in scientific notation, as LaTeX without the dollar signs."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = f"10^{{{int(exponent)}}}"
    return power if float(mantissa) == 1 else rf"{float(mantissa):g}\times{power}"


def coefficient_label(name: str) -> str:
    order, term = name.removeprefix("lambda").split("_")
    return rf"$\lambda^{{{order}}}_{{{term}}}$"


def fraction_label(order: float) -> str:
    return rf"$\delta\hat\varphi_{{{2 * order:g}}}$"


def reference_label(reference: str, provenance: Origin | None = None, loaded: bool = False) -> str:
    """The run's reference and σ_MM. A calibration `loaded` from a file also names what it was trained on."""
    label = f"Reference: {model_name(reference)}"
    if provenance is None:
        return label
    spread = "whole signal"
    if isinstance(provenance, Provenance):
        spread = rf"$\sigma_\mathrm{{MM}} = {scientific(provenance.sigma_mm, 3)}$"
    if not loaded:
        return f"{label}, {spread}"
    trained_on = plain(model_name(provenance.reference))
    return f"{label}\nLoaded calibration: {trained_on}, {spread}"
