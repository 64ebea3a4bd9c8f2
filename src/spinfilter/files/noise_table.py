"""A `[noise]` table on its own, to paste into a register file."""

from collections.abc import Iterable

import tomli_w

from spinfilter.files.register import noise_to_table
from spinfilter.model.errors import one_line
from spinfilter.model.noise import Noise


def noise_text(noise: Noise, *, comments: Iterable[str] = ()) -> str:
    """The table as TOML, under the comments."""
    head = "".join(f"# {one_line(comment)}\n" for comment in comments)
    return head + tomli_w.dumps({"noise": noise_to_table(noise)})
