"""The parts that both samplers' checkpoints have. The stored keys must never change."""

import base64
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ....calculator.kit.arrays import Reals
from ...spec.priors import Priors
from ..base import CheckpointFields
from .mixture import StudentMixture
from .transport import TriangularMap

Json = dict[str, Any]


class StoredArray(CheckpointFields):
    """Doubles in Base64, which is exact."""

    shape: list[int] = Field(alias="shape")
    data: str = Field(alias="data")

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Damaged data make `decode` raise `ValueError`, which fails the validation."""
        self.decode()
        return self

    def decode(self) -> Reals:
        values = np.frombuffer(base64.b64decode(self.data), "<f8")
        return values.astype(np.float64).reshape(self.shape)


def store_array(values: Any) -> Json:
    """Return the fields of a `StoredArray`."""
    array = np.asarray(values, "<f8")
    return {"shape": list(array.shape), "data": base64.b64encode(array.tobytes()).decode()}


class StoredMixture(CheckpointFields):
    """A `StudentMixture`."""

    weights: list[Annotated[float, Field(gt=0)]] = Field(alias="weights", min_length=1)
    means: list[list[float]] = Field(alias="means")
    cholesky_factors: list[list[list[float]]] = Field(alias="cholesky_factors")
    degrees_of_freedom: float = Field(alias="degrees_of_freedom", gt=0)

    @staticmethod
    def encode(mixture: StudentMixture) -> Json:
        return {
            "weights": mixture.weights.tolist(),
            "means": mixture.means.tolist(),
            "cholesky_factors": mixture.cholesky_factors.tolist(),
            "degrees_of_freedom": mixture.degrees_of_freedom,
        }

    def decode(self) -> StudentMixture:
        return StudentMixture(
            np.array(self.weights),
            np.array(self.means),
            np.array(self.cholesky_factors),
            self.degrees_of_freedom,
        )


class StoredMap(CheckpointFields):
    """A `TriangularMap`, without its priors."""

    order: list[int] = Field(alias="order")
    links: list[int] = Field(alias="links")
    offsets: StoredArray = Field(alias="offsets")
    input_means: StoredArray = Field(alias="input_means")
    input_sds: StoredArray = Field(alias="input_sds")
    degree: int = Field(alias="degree", ge=1, le=3)
    mean_coefficients: StoredArray = Field(alias="mean_coefficients")
    scale_coefficients: StoredArray = Field(alias="scale_coefficients")

    @staticmethod
    def encode(transport: TriangularMap) -> Json:
        return {
            "order": transport.order.tolist(),
            "links": transport.links.tolist(),
            "offsets": store_array(transport.offsets),
            "input_means": store_array(transport.input_means),
            "input_sds": store_array(transport.input_sds),
            "degree": transport.degree,
            "mean_coefficients": store_array(transport.mean_coefficients),
            "scale_coefficients": store_array(transport.scale_coefficients),
        }

    def decode(self, priors: Sequence[Priors]) -> TriangularMap:
        return TriangularMap(
            priors=priors,
            order=np.array(self.order, np.int64),
            links=np.array(self.links, np.int64),
            offsets=self.offsets.decode(),
            input_means=self.input_means.decode(),
            input_sds=self.input_sds.decode(),
            degree=self.degree,
            mean_coefficients=self.mean_coefficients.decode(),
            scale_coefficients=self.scale_coefficients.decode(),
        )
