"""Every check runs once for each release, and has a twin that shows it failing."""

import shlex

import pytest

from versions import RELEASES, TODAY, build_release, is_available


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def release(request):
    if not is_available(request.param):
        pytest.skip(f"this checkout lacks the history of release {request.param[:7]}; "
                    "run 'git fetch --unshallow' in a clone to check against it")
    return build_release(request.param)


@pytest.fixture
def broken(tmp_path):
    """broken(PROGRAM, SCRIPT) is today's version with a shell script around one program.

    The script finds the real program in $real.
    """
    def wrap(program, script):
        path = tmp_path / program
        real = shlex.quote(str(getattr(TODAY, program)))
        path.write_text(f"#!/bin/bash\nset -o pipefail\nreal={real}\n{script}\n")
        path.chmod(0o755)
        return TODAY.mixed(**{program: path})
    return wrap
