"""That SQLAlchemy and Django find the package by one line."""

from collections.abc import Callable
from pathlib import Path

import pleach
import pytest
import sqlalchemy


def test_sqlalchemy_finds_it_by_a_url(tmp_path: Path) -> None:
    engine = sqlalchemy.create_engine(f"sqlite+pleach:///{tmp_path / 'db'}?timeout=2")
    with engine.begin() as connection:
        assert isinstance(connection.connection.driver_connection, pleach.Connection)
        assert connection.exec_driver_sql("PRAGMA busy_timeout").scalar() == 2000
        connection.exec_driver_sql("CREATE TABLE t(a UNIQUE)")
        with pytest.raises(sqlalchemy.exc.IntegrityError):
            connection.exec_driver_sql("INSERT INTO t VALUES (1), (1)")
    engine.dispose()


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_django_migrates_and_tests_in_parallel(
    run_script: Callable[[str], str], tmp_path: Path, start_method: str
) -> None:
    (tmp_path / "site_settings.py").write_text(
        'DATABASES = {"default": {"ENGINE": "pleach.django", "NAME": "site.db"}}\n'
        'INSTALLED_APPS = ["django.contrib.auth", "django.contrib.contenttypes"]\n'
    )
    (tmp_path / "test_site.py").write_text(
        "from django.contrib.auth.models import User\n"
        "from django.test import TestCase\n"
        "class One(TestCase):\n"
        "    def test(self):\n"
        "        joined = User.objects.create(username='a').date_joined\n"
        "        self.assertEqual(User.objects.get(is_active=True).date_joined, joined)\n"
        "class Other(One): pass\n"
    )
    program = f"""
        import contextlib, io, multiprocessing, os, django, pleach
        from django.core.management import call_command
        if __name__ == "__main__":
            os.environ["DJANGO_SETTINGS_MODULE"] = "site_settings"
            multiprocessing.set_start_method("{start_method}")
            django.setup()
            call_command("migrate", verbosity=0)
            print(*pleach.connect("site.db").execute("SELECT count(*) FROM auth_user").fetchone())
            with contextlib.redirect_stderr(io.StringIO()) as report:
                with contextlib.suppress(SystemExit):
                    call_command("test", "test_site", parallel=2, verbosity=0)
            print(report.getvalue())
    """
    lines = run_script(program).splitlines()
    assert (lines[0], lines[-1]) == ("0", "OK"), lines
    assert any(line.startswith("Ran 2 tests") for line in lines)
