"""MkDocs hook: the command reference comes from the parser."""

from typing import Any

from tivac_pm.cli import parser


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri != "commands.md":
        return markdown
    commands = next(each for each in parser.build()._actions if each.dest == "command").choices
    return markdown + "".join(
        f"\n## tivac {name}\n\n```text\n{command.format_help()}```\n"
        for name, command in commands.items()
    )
