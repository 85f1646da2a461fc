"""Reading files of format 2, whose releases lacked some keys. See docs/reference/file-format.md."""

from __future__ import annotations

from clmpi.storage.samples import Header, RunData


def migrated_header(header: Header) -> Header:
    """Return the header with the later keys set to what its release did, so that a run goes on as it began.

    They count as chosen, so that a run file may leave them out. A chosen inertia is an upper limit, so zero stays zero.
    """
    keys: dict[str, object] = {"output.trial_wave": "thomas_fermi"}
    if header.settings.langevin.gap is not None:  # The local method has no gap, and neither of these keys.
        keys |= {"langevin.inertia": 0.0, "langevin.potential_kernel": False}
    if header.settings.measure.thermodynamics:
        keys["measure.direct_superfluid"] = True
    return Header(header.settings.with_keys(keys), [*header.chosen, *keys], header.jobs)


def migrate(data: RunData) -> None:
    """Drop the superfluid density of a cloud with wings. It was never a result, and is not measured any more."""
    if data.settings.model.wings:
        for phase in (phase for chain in data.chains for phase in chain.phases):
            phase.series.pop("superfluid_density", None)
            phase.squares.pop("superfluid_density", None)
