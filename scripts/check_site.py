"""Publish a run, host it with real nginx under a sub-path, and compare it with the live page.

    python scripts/check_site.py out/kenya

It needs nginx, Chromium and playwright. nginx has no setting but its list of file types, so it
compresses nothing. It prints the figures of docs/publishing.md.
"""

import argparse
import json
import random
import shutil
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlencode

from check_deployment import _NGINX, free_port, require, running
from playwright.sync_api import Page, sync_playwright

import popcube

_SERVER = "include /etc/nginx/mime.types; server {{ listen 127.0.0.1:{0}; root {1}/www; }}"
_FLAGS = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
_SHOWN = "#heading, #subheading, #answer, #charts, #legend, #ranking, #rows"
_BUDGET = 2e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    parser.add_argument("--questions", type=int, default=30)
    given = parser.parse_args()
    with TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        folder.chmod(0o755)  # nginx's workers run as another user
        started = time.process_time()
        site = popcube.publish(given.run, folder / "www" / "office" / "population")
        print(f"Published in {time.process_time() - started:.0f} s of processor time")
        print_sizes(site)
        (folder / "nginx.conf").write_text(_NGINX.format(folder, _SERVER.format(port, folder)))
        nginx = [shutil.which("nginx") or "/usr/sbin/nginx", "-e", "stderr"]
        url = f"http://127.0.0.1:{port}/office/population/"
        with (
            running([*nginx, "-c", str(folder / "nginx.conf")], url),
            popcube.serve(given.run, port=0, background=True) as live,
            sync_playwright() as driver,
        ):
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)
            pages = [browser.new_page(viewport={"width": 1280, "height": 800}) for _ in range(2)]
            compare(*pages, url, live.url, given.questions)


def print_sizes(site: Path) -> None:
    sizes, files = Counter[str](), [path for path in site.rglob("*") if path.is_file()]
    for path in files:
        parts = path.relative_to(site).parts
        is_data = parts[1:2] == ("levels",)
        sizes[path.name.partition("-")[0] if is_data else parts[0]] += path.stat().st_size
    print(f"{sizes.total() / 1e6:,.1f} MB in {len(files):,} files, of which:")
    for kind, size in sizes.most_common(6):
        print(f"  {size / 1e6:8,.1f} MB {kind}")


def compare(static: Page, live: Page, url: str, live_url: str, count: int) -> None:
    faults, responses = [], []
    for page in (static, live):
        page.set_default_timeout(300_000)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
    # The map's worker is a blob, which crosses no network.
    static.context.on("response", lambda r: r.url.startswith("blob:") or responses.append(r))
    static.goto(url)
    run = json.loads(static.text_content("#run") or "")
    if run["mapped"]:
        static.wait_for_selector(f'#map[data-drawn="{run["level"]}"]')
    static.wait_for_selector('body[aria-busy="false"]')
    loaded = sum(int(each.headers.get("content-length", 0)) for each in responses)
    require(loaded < _BUDGET, f"the first map takes {loaded / 1e6:.2f} MB")

    chance = random.Random(1)
    for _ in range(count):
        question, shown = _question(run, chance), []
        for page, address in ((static, url), (live, live_url)):
            page.goto(f"{address}#{question}")
            page.wait_for_selector('body[aria-busy="false"] #rows table')
            if page is static:
                rows = page.locator("#rows tbody button")
                row = chance.randrange(rows.count())
            page.locator("#rows tbody button").nth(row).dispatch_event("click")
            page.wait_for_selector('body[aria-busy="false"] #rows [aria-current="true"]')
            shown.append(page.locator(_SHOWN).all_text_contents())
        differences = [(a[:300], b[:300]) for a, b in zip(*shown, strict=True) if a != b]
        require(not differences, f"the pages agree on {question} {differences or ''}")
    strangers = [each.url for each in responses if not each.url.startswith(url)]
    require(not strangers, "the site asks for nothing outside its own path")
    require(not faults, f"the console has no error {faults or ''}")


def _question(run: dict, chance: random.Random) -> str:
    level = chance.choice(run["levels"])
    offered = {each["name"] for each in level["indicators"]}
    measures = [each for each in run["published"]["measures"] if each[0] in offered]
    asked = dict(zip(("indicator", "sex", "age"), chance.choice(measures), strict=True))
    asked |= {"level": level["name"], "year": chance.choice(run["years"]), "view": "table"}
    asked["scenario"] = chance.choice(run["scenarios"])["name"]
    asked["since"] = chance.choice([None, chance.choice(run["years"])])
    return urlencode({key: value for key, value in asked.items() if value})


if __name__ == "__main__":
    main()
