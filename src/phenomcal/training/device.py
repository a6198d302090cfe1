"""Where training runs."""

from phenomcal.errors import PhenomcalError
from phenomcal.waveform.precision import jax


def training_device(kind: str, key: str = "flowmc.device") -> jax.Device:
    """The first device of this kind. A GPU job that quietly ran on the CPU would waste its allocation."""
    try:
        device = jax.devices(kind)[0]
    except RuntimeError as error:
        raise PhenomcalError(
            f"{key} is '{kind}', but JAX sees none: {error}\n"
            "Check that the job was given a GPU (run nvidia-smi in it) and that its driver supports CUDA 12, "
            f"or set {key} to cpu."
        ) from None
    print(f"Training on {device.platform}: {device.device_kind}")
    return device
