"""The manual's commands, code and links."""

import re
import shlex
import shutil
from importlib.metadata import entry_points
from pathlib import Path

import pytest

from casefits import noisy_cases, write_cases
from helpers import EXAMPLE, EXAMPLES

PAGES = [EXAMPLES.parent / "README.md", *sorted((EXAMPLES.parent / "docs").glob("*.md"))]
COMMANDS = {
    each.name: each for each in entry_points(group="console_scripts") if "sisifo" in each.value
}
# These end by themselves. The others' flags are checked, and their own tests run them.
SHORTENED = {"sisifo-calc": [], "sisifo-sweep": ["--fresh"], "pso-daemon": ["--iterations", "2"]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True) for line in lines if line.split(" ")[0] in COMMANDS]


@pytest.fixture(autouse=True)
def a_readers_folder():
    shutil.copytree(EXAMPLES, "examples", ignore=shutil.ignore_patterns("Problemas", "Soluciones"))
    for path in (EXAMPLE / "ficha.pro", EXAMPLE / "score.txt", EXAMPLES / "network/town.pro"):
        shutil.copyfile(path, path.name)
    Path("fit.toml").write_text(blocks(PAGES[0], "toml")[0])
    write_cases(noisy_cases(days=13), header="date,in_bed")
    assert COMMANDS["sisifo-calc"].load()(["town.pro", "x.sol"]) == 0


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_the_commands_work(page, capsys):
    for block in blocks(page, "toml"):
        if named := re.match(r"# (\S+\.toml)\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")
    for name, *arguments in commands(page):
        main = COMMANDS[name].load()
        if name in SHORTENED and "--server" not in arguments:
            small = ["--set", "population=5000"] * any("leganes" in each for each in arguments)
            assert main([*arguments, *SHORTENED[name], *small]) == 0, arguments
        else:
            with pytest.raises(SystemExit) as stop:
                main([*arguments, "--help"])
            flags = {each for each in arguments if each.startswith("--")}
            assert (stop.value.code, flags - set(capsys.readouterr().out.split())) == (0, set())


@pytest.mark.parametrize("name", ["README.md", "case-data.md", "bayes.md"])
def test_the_python_runs(name, capsys):
    page = next(page for page in PAGES if page.name == name)
    for block in blocks(page, "python"):
        exec(block, {})
    assert capsys.readouterr().out


def test_every_link_leads_somewhere():
    for page in PAGES:
        prose = re.sub(
            r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL
        )
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
                ]
                assert anchor in slugs, (page.name, file, anchor)


def test_an_example_is_copied_out_and_its_edits_are_kept():
    main = COMMANDS["pso-daemon"].load()
    assert main(["--example", "nueva-esparta", "--check"]) == 0
    Path("nueva-esparta/score.txt").write_text("Return[7];")
    assert main(["--example", "nueva-esparta", "--iterations", "1", "--replicates", "0"]) == 0
    assert Path("nueva-esparta/lista_mejores.txt").read_text().startswith("7.0 ")
    assert main(["--example", "../docs"]) == 2
