"""The joint model of the readings at one frequency, and its derivatives.

In state s and direction m, the field at the receiver is

    y = fixed[m] + exp(gain + g[m]) · Σₙ A[m, n](geometry) · cells[n] · x[s, n]

where x is the response R of the cell's word, plus what its neighbours scatter into it. A power
meter reads √(|y|² + floor[m]²). The floor is noise, and any echo that does not interfere with y.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.joint.terms import GeometryTerms

_CHUNK_VALUES = 1_000_000  # of the Jacobian at one time
GAIN, FLOOR = 0, 1  # places among the shared parameters
# A direction's parameters: the fixed path's two parts, the real part of g, and then its imaginary
# part or, since power cannot show that, the log of the floor over the shared one.
OWN = 4


@dataclass(frozen=True)
class Observations:
    """Readings of S states of G cells or groups in M directions, and the terms to explain them.

    Attributes:
        values: (S, M) in units of a typical reading. Magnitudes, if not `has_phase`.
        known: (S, M) which of them count.
        has_phase: Whether they have a phase.
        terms: The cells' fields in those directions.
        index: (S, G) each cell's setting, as one of L.
        responses: (L,) the nominal response to each setting.
        basis: (L, K) the ways in which the responses may differ.
        leakage: (S, M) a known field of the cells beside their linear one, if there is any.
        scattering: (S, C, N) what each of C terms of the coupling adds to x, if it is fitted.
    """

    values: Complexes
    known: Flags
    has_phase: bool
    terms: GeometryTerms
    index: Integers
    responses: Complexes
    basis: Complexes
    leakage: Complexes | None = None
    scattering: Complexes | None = None

    def of_states(self, rows: Integers | Flags) -> "Observations":
        """The readings of the states that `rows` selects, with no coupling."""
        leakage = None if self.leakage is None else self.leakage[rows]
        values, known, index = self.values[rows], self.known[rows], self.index[rows]
        return replace(
            self, values=values, known=known, index=index, leakage=leakage, scattering=None
        )

    def in_directions(self, columns: Integers) -> "Observations":
        """The readings in the directions that `columns` selects."""
        leakage = None if self.leakage is None else self.leakage[:, columns]
        values, known, terms = self.values[:, columns], self.known[:, columns], self.terms[columns]
        return replace(self, values=values, known=known, terms=terms, leakage=leakage)

    @cached_property
    def geometry(self) -> slice:
        """Where the geometry's T numbers are among the shared parameters."""
        return slice(2, 2 + len(self.terms.logs))

    @cached_property
    def words(self) -> slice:
        """Where the words' K complex numbers are among them."""
        return slice(self.geometry.stop, self.geometry.stop + 2 * self.basis.shape[1])

    @cached_property
    def coupling(self) -> slice:
        """Where the coupling's C complex numbers are among them. They are the last."""
        count = 0 if self.scattering is None else self.scattering.shape[1]
        return slice(self.words.stop, self.words.stop + 2 * count)


@dataclass(frozen=True)
class JointModel:
    """The model of some `data`, at one value of its parameters.

    Attributes:
        data: What it models.
        shared: The logs of the gain and the floor, the geometry, the words and the coupling.
        cells: (G,) each cell's factor.
        own: (M, 4) each direction's parameters.
    """

    data: Observations
    shared: Reals
    cells: Complexes
    own: Reals

    @cached_property
    def element_columns(self) -> Complexes:
        """(M, N): A, before the elements of a group are added."""
        return self.data.terms.of_elements(self.shared[self.data.geometry])

    @cached_property
    def columns(self) -> Complexes:
        """(M, G): A."""
        return self.data.terms.summed(self.element_columns)

    @property
    def word_terms(self) -> Complexes:
        """(K,): how much of each term of the basis the responses have."""
        return self.shared[self.data.words].view(complex)

    @cached_property
    def responses(self) -> Complexes:
        """(L,): R."""
        return np.asarray(self.data.responses + self.data.basis @ self.word_terms)

    @cached_property
    def states(self) -> Complexes:
        """(S, G): each cell's R."""
        return self.responses[self.data.index]

    @cached_property
    def scattered(self) -> Complexes | None:
        """(S, N): x less R."""
        if (scattering := self.data.scattering) is None:
            return None
        return np.asarray(self.shared[self.data.coupling].view(complex) @ scattering)

    @cached_property
    def excitations(self) -> Complexes:
        """(S, G): x. For a group it is the mean, which is near enough for derivatives."""
        if (scattered := self.scattered) is None:
            return self.states
        groups = self.data.terms.groups
        return np.asarray(self.states + (scattered if groups is None else groups.mean(scattered)))

    @cached_property
    def element_fields(self) -> Complexes:
        """(M, N): A times each element's factor."""
        groups = self.data.terms.groups
        return self.element_columns * (self.cells if groups is None else self.cells[groups.index])

    @cached_property
    def gains(self) -> Complexes:
        """(M,): exp(gain + g)."""
        phase = self.own[:, 3] * self.data.has_phase
        return np.asarray(np.exp(self.shared[GAIN] + self.own[:, 2] + 1j * phase))

    @property
    def fixed(self) -> Complexes:
        """(M,): the field that no setting changes."""
        return np.asarray(self.own[:, 0] + 1j * self.own[:, 1])

    @property
    def floor_power(self) -> Reals:
        """(M,): the square of the floor."""
        return np.asarray(np.exp(2 * (self.shared[FLOOR] + self.own[:, 3])))

    @cached_property
    def sums(self) -> Complexes:
        """(S, M): the sum over the cells."""
        field = self.states @ (self.columns * self.cells).T
        if self.scattered is not None:
            field += self.scattered @ self.element_fields.T
        if self.data.leakage is not None:
            field += self.data.leakage
        return np.asarray(field)

    @cached_property
    def radiated(self) -> Complexes:
        """(S, M): the cells' part of y."""
        return self.sums * self.gains

    @cached_property
    def field(self) -> Complexes:
        """(S, M): y."""
        return self.radiated + self.fixed

    @cached_property
    def magnitudes(self) -> Reals:
        """(S, M): what a power meter reads."""
        return np.asarray(np.sqrt(self.field.real**2 + self.field.imag**2 + self.floor_power))

    @property
    def readings(self) -> Complexes:
        """(S, M): y, or the magnitudes if the readings have no phase."""
        return self.field if self.data.has_phase else self.magnitudes + 0j

    @cached_property
    def projections(self) -> Complexes:
        """(R, S, M): the u for which each of a reading's R real parts changes by Re(u·dy)."""
        if self.data.has_phase:
            return np.broadcast_to(np.array([1, -1j])[:, None, None], (2, *self.field.shape))
        return np.asarray(self.field.conj() / self.magnitudes)[None]

    def with_own(self, own: Reals) -> "JointModel":
        """The same model with other parameters `own` (M, 4) of the directions."""
        other = replace(self, own=own)
        kept = ("element_columns", "columns", "states", "scattered", "sums")
        vars(other).update({name: getattr(self, name) for name in kept})
        return other

    def own_slopes(self, weights: Reals) -> Reals:
        """(M, R·S, 4): the derivatives by a direction's parameters, times `weights` (S, M)."""
        u = self.projections * weights
        both = np.stack([u, u * self.radiated], axis=-1).conj().view(float)
        if not self.data.has_phase:
            both[..., 3] = weights * self.floor_power / self.magnitudes
        return np.ascontiguousarray(both.reshape(-1, *both.shape[2:]).swapaxes(0, 1))

    def shared_slopes(self, weights: Reals, with_cells: bool) -> Iterator[tuple[slice, Reals]]:
        """The derivatives by the shared parameters and the cells, a few directions at a time.

        Args:
            weights: (S, M) a factor on each reading.
            with_cells: Whether to give those by the cells.

        Yields:
            Which directions, and the derivatives (directions, R·S, shared + 2G or 0).
        """
        data, first = self.data, len(self.shared)
        count = first + 2 * len(self.cells) * with_cells
        u = (self.projections * weights).transpose(2, 0, 1)
        sent = self.excitations * self.cells
        slopes = data.terms.summed(data.terms.logs * self.element_columns)
        by_geometry = (slopes.reshape(-1, len(self.cells)) @ sent.T).reshape(
            len(slopes), len(u), -1
        )
        fields = self.columns * self.cells
        by_words = np.array([fields @ term[data.index].T for term in data.basis.T])
        if data.scattering is not None:
            by_coupling = (
                data.scattering.reshape(-1, data.scattering.shape[2]) @ self.element_fields.T
            )
            by_coupling = by_coupling.reshape(len(sent), -1, len(u)).transpose(1, 2, 0)
            by_words = np.concatenate([by_words, by_coupling])
        step = max(_CHUNK_VALUES // (u[0].size * count), 1)
        for start in range(0, len(u), step):
            part = slice(start, start + step)
            scaled = (u[part] * self.gains[part, None, None])[..., None]
            rows = np.zeros((*scaled.shape[:3], count))
            rows[..., GAIN] = (u[part] * self.radiated.T[part, None]).real
            if not data.has_phase:
                rows[:, 0, :, FLOOR] = (
                    self.floor_power[part] * weights[:, part] / self.magnitudes[:, part]
                ).T
            rows[..., data.geometry] = (
                scaled * by_geometry[:, part, None].transpose(1, 2, 3, 0)
            ).real
            by_word = scaled * by_words[:, part, None].transpose(1, 2, 3, 0)
            rows[..., data.words.start : first].view(complex)[:] = by_word.conj()
            if with_cells:
                by_cell = self.excitations * self.columns[part, None]
                on_cells = rows[..., first:].view(complex)
                np.multiply(scaled, by_cell[:, None], out=on_cells)
                np.conjugate(on_cells, out=on_cells)
            yield part, rows.reshape(len(rows), -1, count)
