"""A file of computed hyperfine tensors, placed on the lattice."""

from spinfilter.files.hyperfine_table import read_tensors
from spinfilter.files.text import PathLike
from spinfilter.model.errors import located, warn_user
from spinfilter.survey.near_sites import HyperfineTable, place_on_lattice


def load_hyperfine_table(path: PathLike) -> HyperfineTable:
    """Read computed ¹³C tensors for the sites near an NV centre.

    The header names each column with its unit, as in x_nm, y_nm, z_nm, Axz_MHz, Ayz_MHz and
    Azz_MHz. The vacancy is at the origin and z points to the nitrogen. One row serves all the sites
    that the centre's symmetry makes equivalent.

    Returns:
        The couplings by site, for `random_register` and `run_survey`.

    Examples:
        >>> import spinfilter as sf
        >>> with open("tensors.csv", "w") as file:
        ...     print("x_nm,y_nm,z_nm,Axz_MHz,Ayz_MHz,Azz_MHz", file=file)
        ...     print("0.155,0,-0.055,-15,20,130", file=file)
        >>> sf.load_hyperfine_table("tensors.csv").couplings[0]
        (130000000.0, 25000000.0)
    """
    with located(path):
        values, places = read_tensors(path)
        table = place_on_lattice(values[:, :3], values[:, 3:], places)
    for caveat in table.caveats:
        warn_user(f"{path}: {caveat}")
    return table
