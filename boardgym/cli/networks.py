"""The flags that name a user's own network."""

from typing import Annotated

import typer

Network = Annotated[
    str | None,
    typer.Option(
        metavar="SPEC",
        help="A whole network of your own, such as my_nets.Mlp:width=64.",
        rich_help_panel="Network",
    ),
]
Tower = Annotated[
    str | None,
    typer.Option(
        metavar="SPEC",
        help="A body of your own, such as my_nets.attention:heads=4.",
        rich_help_panel="Network",
    ),
]
