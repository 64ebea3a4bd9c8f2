"""`spinfilter sample`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from spinfilter.cli.options import option, output_file, prepare_outputs, quantity
from spinfilter.cli.outputs import save
from spinfilter.cli.terminal import say
from spinfilter.model.errors import counted
from spinfilter.model.units import format_quantity


@dataclass(frozen=True)
class CrystalOptions:
    """The options that `sample` and `survey` share."""

    seed: int = option("N", "Fixes the random crystals.", default=0)
    control: str = option("LEVELS", "The levels pulsed: 0,-1, 0,+1 or -1,+1.", default="0,-1")
    nuclear_t2_star: str = option("TIME", "The nuclei's dephasing time, or none.", default="10ms")
    hyperfine_table: Path | None = option("FILE", "Computed tensors for the near sites.")

    def keywords(self) -> dict[str, Any]:
        """The library's keywords for these options."""
        from spinfilter.survey.hyperfine_table import load_hyperfine_table

        t2_star = None if self.nuclear_t2_star.strip().lower() == "none" else self.nuclear_t2_star
        return vars(self) | {
            "nuclear_t2_star": quantity("--nuclear-t2-star", t2_star, "time", positive=True),
            "hyperfine_table": self.hyperfine_table and load_hyperfine_table(self.hyperfine_table),
        }


def command(
    *,
    field: Annotated[str, Option("--field", metavar="FIELD", help="Along the NV axis: 403G.")],
    output: Annotated[Path, output_file("The register to write (TOML).")],
    concentration: str = option("FRACTION", "Of ¹³C: 1.1%, 50ppm.", default="1.1%"),
    centre: str = option(
        "N|NAME,N",
        "Which centre of that seed, as a survey numbers them. With NV-14N or NV-15N, the register"
        " also has the electron and the nitrogen.",
        default=0,
    ),
    radius: str | None = option(
        "LENGTH", "List the spins out to here: 3nm. About 60 unless given."
    ),
    crystal: CrystalOptions,
) -> None:
    """Write the register of one random NV centre in diamond.

    Near spins are listed with point-dipole couplings, and all the others make up the bath. Those
    that cannot be addressed alone are marked as spectators, which gates need not keep.
    """
    from spinfilter.files.register import save_register
    from spinfilter.survey.lattice import random_register

    prepare_outputs([crystal.hyperfine_table], output, kind="register")
    register = random_register(
        quantity("--field", field, "field"),
        concentration=quantity("--concentration", concentration, "fraction"),
        centre=centre,
        radius=quantity("--radius", radius, "length"),
        **crystal.keywords(),
    )
    save(output, lambda path: save_register(register, path))
    say(register.source)
    count = len(register.spins)
    say(f"{counted(count, 'spin')} at {format_quantity(register.field, 'field')}.")
    if qubits := [spin.name for spin in register.spins if not spin.spectator]:
        say(f"Gates keep the {len(qubits)} that can be addressed alone: {', '.join(qubits)}.")
    if count > len(qubits):
        say(f"{count - len(qubits):,} are marked as spectators, which gates may flip.")
    if bath := register.bath:
        coupling, width = (format_quantity(f, "frequency", 3) for f in (bath.coupling, bath.width))
        say(f"The unlisted spins make a bath with coupling {coupling} and width {width}.")
