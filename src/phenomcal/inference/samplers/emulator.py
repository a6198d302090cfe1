"""A small network that predicts ln L from the values so far. It only proposes, so it biases nothing."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import optax
from scipy.special import softmax

from phenomcal.waveform.precision import jax

WIDTH, BATCH, RATE, DECAY = 64, 128, 1e-2, 0.1
EXAMPLES, CHUNK = 16_384, 1024
"""How many examples a fit draws, and how many points are predicted at once. Fixed sizes compile once."""
FLOOR = -5.0
"""A lower height only has to be predicted as low. A height is in units of twice the spread of ln L."""
UNDERESTIMATE = 3.0
"""How much more a prediction costs if it is too low, since that gives a heavy weight."""

Layers = list[jax.Array]


class Evaluations(NamedTuple):
    """One model's ln L at some points."""

    features: np.ndarray
    """(point, feature): numbers in which ln L is smooth."""
    log_likelihoods: np.ndarray
    log_weights: np.ndarray
    """With these weights, the points lie where the prediction matters."""

    @property
    def level(self) -> float:
        return float(softmax(self.log_weights) @ self.log_likelihoods)


@jax.jit
def _heights(layers: Layers, inputs: jax.Array) -> jax.Array:
    state = jax.nn.silu(inputs @ layers[0][:-1] + layers[0][-1])
    for layer in layers[1:-1]:
        state += jax.nn.silu(state @ layer[:-1] + layer[-1])
    return state @ layers[-1][:-1, 0] + layers[-1][-1, 0]


def _loss(layers: Layers, examples: jax.Array) -> jax.Array:
    errors = _heights(layers, examples[:, 1:]) - (wanted := examples[:, 0])
    factors = jnp.where(errors < 0, UNDERESTIMATE * (wanted > FLOOR), 1)
    return (factors * optax.huber_loss(errors, delta=0.2)).mean()


@jax.jit
def _trained(layers: Layers, examples: jax.Array, steps: int) -> Layers:
    """Return the layers after so many steps of Adam. An example is a height, followed by the inputs."""

    def rate(step: jax.Array) -> jax.Array:
        return RATE * jnp.minimum(10 * (step + 1) / steps, 1 - step / steps)

    optimizer = optax.adamw(rate, weight_decay=DECAY)

    def advance(step: jax.Array, carried: tuple) -> tuple:
        batch = jax.lax.dynamic_slice_in_dim(examples, step * (BATCH + 7) % (EXAMPLES - BATCH), BATCH)
        updates, state = optimizer.update(jax.grad(_loss)(carried[0], batch), carried[1], carried[0])
        return optax.apply_updates(carried[0], updates), state

    return jax.lax.fori_loop(0, steps, advance, (layers, optimizer.init(layers)))[0]


class Emulator(NamedTuple):
    centre: np.ndarray
    whitening: np.ndarray
    unit: float
    """The change in ln L for a unit of height."""
    layers: Layers

    @classmethod
    def fitted(cls, models: Sequence[Evaluations], steps: int, rng: np.random.Generator) -> Self:
        """Return the emulator of the last model. The others teach it the shape that they share with that."""
        (features, logs, log_weights), last = models[-1], len(models) - 1
        centre = (weights := softmax(log_weights)) @ features
        spreads = np.sqrt(weights @ (features - centre) ** 2)
        scales = np.divide(
            1, spreads, out=np.zeros_like(spreads), where=spreads > 1e-9 * (1e-9 + abs(centre))
        )
        variances, axes = np.linalg.eigh(
            np.cov((features - centre).T * scales[:, None], aweights=weights, bias=True)
        )
        unit = 2 * max(np.sqrt(weights @ (logs - models[-1].level) ** 2), 1)
        untrained = cls(centre, scales[:, None] * axes / np.sqrt(variances + 1e-5), unit, [])

        examples = []
        for number, model in enumerate(models):
            heights = np.maximum((model.log_likelihoods - model.level) / unit, FLOOR)
            chosen = rng.choice(len(heights), EXAMPLES, p=softmax(np.minimum(heights + 0.5, 0) / 2))
            examples.append(
                np.column_stack([heights[chosen], untrained._inputs(model.features[chosen], number < last)])
            )
        sizes, gains = (len(centre) + 1, WIDTH, WIDTH, WIDTH, 1), (1, 0.5, 0.5, 0.1)
        layers = [
            np.pad(rng.normal(0, gain / inputs**0.5, (inputs, outputs)), ((0, 1), (0, 0))).astype(np.float32)
            for (inputs, outputs), gain in zip(pairwise(sizes), gains, strict=True)
        ]
        mixed = rng.permutation(np.vstack(examples, dtype=np.float32))[:EXAMPLES]
        return untrained._replace(layers=_trained(layers, mixed, steps))

    def _inputs(self, features: np.ndarray, is_other_model: bool = False) -> np.ndarray:
        whitened = ((features - self.centre) @ self.whitening).astype(np.float32)
        return np.column_stack(
            [3 * np.arcsinh(whitened / 3), np.full(len(features), 2 * is_other_model, np.float32)]
        )

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Return the predicted ln L, less a constant."""
        inputs = np.pad(self._inputs(features), ((0, -len(features) % CHUNK), (0, 0)))
        heights = [
            np.asarray(_heights(self.layers, chunk)) for chunk in inputs.reshape(-1, CHUNK, inputs.shape[1])
        ]
        return self.unit * np.concatenate(heights, dtype=float)[: len(features)]
