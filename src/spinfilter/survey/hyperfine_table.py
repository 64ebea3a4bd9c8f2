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
    """
    with located(path):
        values, places = read_tensors(path)
        table = place_on_lattice(values[:, :3], values[:, 3:], places)
    for caveat in table.caveats:
        warn_user(f"{path}: {caveat}")
    return table
