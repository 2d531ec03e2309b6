"""`seqgap replay` and `seqgap sync`, run in this process."""

import json

from click.testing import CliRunner

from seqgap.cli.main import main


def invoke(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


def result_of(*arguments, **options):
    done = invoke(*arguments, "--json", **options)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def error_of(*arguments, **options):
    done = invoke(*arguments, **options)
    assert done.exit_code in (1, 2) and not done.stdout, done.output
    return " ".join(done.stderr.split())


def design_file(folder, document):
    path = folder / "design.json"
    path.write_text(json.dumps(document))
    return path


def json_lines(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


def codes(result):
    return {each["code"]: each["count"] for each in result["warnings"]}
