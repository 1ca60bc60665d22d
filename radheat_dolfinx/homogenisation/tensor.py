"""The effective conductivity tensor of one medium, along the axes that are asked for."""

from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.homogenisation import radiative
from radheat_dolfinx.homogenisation.cell_problem import CellProblem, cell_problem, solved
from radheat_dolfinx.homogenisation.finite_volumes import has_bound, lower_energies
from radheat_dolfinx.homogenisation.joined import Joined
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console


@dataclass(frozen=True)
class Tensor:
    """An effective conductivity. Entries that were not computed are NaN.

    Attributes:
        values: The tensor, (dimension, dimension).
        lower: A lower bound on each diagonal entry.
        noise: The standard error that the rays leave in each diagonal entry.
        fields: For each axis along which heat has a path: the temperature at the nodes, and the
            conductivity of each cell, with 0 off the paths. Only the root has any.
    """

    values: Array
    lower: Array
    noise: Array
    fields: dict[int, tuple[Array, Array]]


@dataclass(frozen=True)
class Homogeniser:
    """Solves the cell problems of one body. All methods are collective.

    Each takes the conductivity of the cells, which only the root needs to have.

    Attributes:
        comm: The ranks that share the mesh.
        console: Reports and times the stages.
        domain: The mesh.
        axes: The axes to solve along.
        periodic: Whether the sides are periodic, and not insulated.
        joined: The body's contacts, if it has any.
    """

    comm: Communicator
    console: Console
    domain: Domain
    axes: list[int]
    periodic: bool
    joined: Joined | None = None

    def conducting(self, conductivity: Array, bound: bool) -> Tensor:
        """The tensor of conduction, with its lower `bound` if that is wanted and exists."""
        comm, domain, found = self.comm, self.domain, self._empty()
        bound = bound and comm.once(lambda: has_bound(domain, conductivity))
        found.lower[self.axes] = 0 if bound else np.nan
        for group in self._groups:
            with self._stage("elements", group):
                if (problem := self._problem(conductivity, group)) is None:
                    continue
                self._fill(
                    found, problem.axes, problem.conductivity, *solved(comm, domain, problem)
                )
            if bound:
                with self.console.stage("finite_volumes", "finding the lower bound"):
                    found.lower[problem.axes] = lower_energies(comm, domain, problem)
                    found.lower[problem.axes] /= domain.extent.prod()
        return found

    def radiating(
        self, conductivity: Array, rough: Array, radiation: radiative.Radiation
    ) -> Tensor:
        """The tensor with radiation. `rough` is the conductivity with a stand-in for that."""
        comm, found = self.comm, self._empty()
        for group in self._groups:
            with self._stage("radiation", group):
                if (problem := self._problem(rough, group)) is None:
                    continue
                on_paths = comm.is_root and rough is not conductivity
                true = comm.share(_on_paths(conductivity, problem) if on_paths else None)
                products, noise, fields = radiative.solved(
                    comm, self.domain, problem, true, radiation
                )
                own = problem.conductivity if true is None else true
                self._fill(found, problem.axes, own, products, fields)
                found.noise[problem.axes] = noise / self.domain.extent.prod()
        return found

    @property
    def _groups(self) -> list[list[int]]:
        """The axes in groups that share a matrix."""
        return [self.axes] if self.periodic else [[axis] for axis in self.axes]

    def _stage(self, name: str, axes: list[int]) -> AbstractContextManager[None]:
        along = ", ".join("xyz"[axis] for axis in axes)
        return self.console.stage(
            name, f"solving {'with radiation ' * (name == 'radiation')}along {along}"
        )

    def _empty(self) -> Tensor:
        count = self.domain.dimension
        found = Tensor(np.full((count, count), np.nan), *np.full((2, count), np.nan), {})  # type: ignore[call-arg]
        for group in self._groups:
            found.values[np.ix_(group, group)] = found.noise[group] = 0
        return found

    def _problem(self, conductivity: Array, axes: list[int]) -> CellProblem | None:
        return self.comm.once(
            lambda: cell_problem(self.domain, conductivity, axes, self.periodic, self.joined)
        )

    def _fill(
        self,
        found: Tensor,
        axes: list[int],
        conductivity: Array,
        products: Array,
        fields: list[Array],
    ) -> None:
        found.values[np.ix_(axes, axes)] = (products + products.T) / 2 / self.domain.extent.prod()
        found.fields.update({a: (own, conductivity) for a, own in zip(axes, fields, strict=False)})


def _on_paths(conductivity: Array, problem: CellProblem) -> Array:
    """A conductivity with 0 in the cells that the problem leaves out."""
    return (conductivity.T * (mean_conductivity(problem.conductivity) > 0)).T
