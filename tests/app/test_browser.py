"""The workbench in a real browser. Every step waits for what the page shows, and none for a time."""

import json
import re
from contextlib import ExitStack

import pytest

import fluidrel as fr
from fluidrel.support.text import number
from tests.app.workbench import chromium, chromium_path, running
from tests.cases import MODELS, ROOT
from tests.running_lines import BOARDS, BOTTLES

pytest.importorskip("uvicorn", reason="the 'app' extra is not installed")
playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
expect = playwright.expect
pytestmark = pytest.mark.skipif(not chromium_path(), reason="Chromium is not on PATH; install it, or set CHROMIUM")

PATIENCE = 120_000  # Milliseconds, which is enough to compile on a busy machine.
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def app():
    with running() as process, ExitStack() as stack:
        try:
            browser = stack.enter_context(chromium())
        except playwright.Error as error:
            pytest.skip(f"Chromium does not start: {error}")
        yield browser, process.address
    assert process.said.count("\n") == 1, process.said


class User:
    def __init__(self, page):
        self.page = page

    def click(self, *names):
        for name in names:
            exact = re.compile(f"^{re.escape(name)}")
            self.page.locator("button:visible, summary:visible").filter(has_text=exact).first.click()

    def node(self, name):
        return self.page.get_by_role("button", name=re.compile(f"^(Device|Buffer) {re.escape(name)},"))

    def box(self, label):
        return self.page.get_by_role("textbox", name=label, exact=True)

    def fill(self, **values):
        for label, value in values.items():
            self.box(label).fill(str(value))

    def drop(self, name, text):
        make = "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); return d }"
        self.page.dispatch_event("main", "drop", {"dataTransfer": self.page.evaluate_handle(make, [name, text])})

    def open(self, model):
        self.drop("model.json", json.dumps(model.to_dict()))
        self.sees(model)

    def draft(self):
        return self.page.evaluate("import('./store.js').then(({ state }) => state.model)")

    def sees(self, model):
        expect(self.page.locator("[data-figure=capability] b")).to_have_text(number(fr.solve(model).capability))
        expect(self.page.locator(".status")).to_contain_text("Method")

    def download(self, what):
        with self.page.expect_download() as started:
            self.click("Download", what)
        return started.value.path()


@pytest.fixture
def user(app):
    browser, address = app
    page, faults = browser.new_page(viewport={"width": 1400, "height": 900}), []
    page.set_default_timeout(PATIENCE)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url.startswith((address, "blob:")) or faults.append(request.url))
    page.goto(address)
    expect(page.get_by_text("Draw your line")).to_be_visible()
    yield User(page)
    page.context.close()
    assert faults == []


def test_a_line_is_built_from_nothing_changed_and_downloaded(user):
    machines = [("saw", 12, 80, 6), ("mill", "600/h", "2 h", 9), ("wash", 13, 200, 20)]
    for name, rate, mtbf, mttr in machines:
        user.click("Add device")
        user.fill(Name=name, Rate=rate, MTBF=mtbf, MTTR=mttr)
    a, b, c = (fr.Device(name=name, rate=rate, mtbf=mtbf, mttr=mttr) for name, rate, mtbf, mttr in machines)
    line = fr.Line.series(a, fr.Buffer(capacity=100), b, fr.Buffer(capacity=100), c, time_unit="min")
    user.sees(line)
    user.node("B2").click()
    user.fill(Capacity=35)
    user.sees(changed := line.with_values({"B2.capacity": 35}))
    assert f"starved {fr.solve(changed).devices['wash'].starved:.1%}" in user.node("wash").get_attribute("aria-label")
    assert fr.load(user.download("Model")) == changed
    user.page.reload()
    user.sees(changed)
    user.click("Undo")
    user.sees(line)
    user.click("Redo")
    user.sees(changed)


def test_a_draft_of_an_earlier_release_opens(user):
    model = json.loads((ROOT / "tests/released/0.2.0/files/welding_cell.json").read_text())
    draft = {"text": json.dumps(model), "selected": {"list": "buffers", "index": 0}, "pinned": [], "tab": "results"}
    user.page.route("**/tasks/*", lambda route: route.fulfill(body='{"problems": []}\n'))
    user.page.evaluate("(text) => localStorage.setItem('fluidrel draft', text)", json.dumps(draft | {"options": {}}))
    user.page.reload()
    expect(user.box("Capacity")).to_have_value(f"{model['buffers'][0]['capacity']:g}")
    assert user.draft() == model


def test_a_table_and_a_log_are_imported_and_the_buffers_optimised(user):
    with user.page.expect_file_chooser() as chooser:
        user.click("Open…")
    chooser.value.set_files(MODELS / "template.csv")
    user.sees(line := fr.load(MODELS / "template.csv"))
    user.drop("stops.csv", (MODELS / "stops.csv").read_text())
    expect(user.page.get_by_role("button", name="Put into the line")).to_be_visible()
    user.click("How to read it")
    user.fill(Exclude="planned")
    user.click("Read again")
    expect(user.page.locator("dialog .facts")).to_contain_text("planned")
    user.click("Put into the line")
    user.sees(line := fr.fit(MODELS / "stops.csv", exclude=["planned"]).apply_to(line))
    user.click("Buffer sizes")
    user.fill(**{"Total capacity": 900})
    user.click("Optimise", "Apply to the line")
    user.sees(best := fr.optimize(line, 900, integer=True).model)
    assert fr.load(user.download("Model")) == best


def test_a_log_that_needs_options_asks_for_them_and_says_how_it_was_read(user):
    user.drop("log.csv", (ROOT / "tests" / "fitting" / "inputs" / "running_rows.csv").read_text(encoding="utf-8"))
    expect(user.page.locator("dialog")).to_contain_text("--up TRABAJANDO --down PARO")
    user.fill(Up="TRABAJANDO", Down="PARO")
    user.click("Read again")
    expect(user.page.locator("dialog .facts")).to_contain_text("every row with 'PARO' in column 'Condición' as a stop")
    expect(user.page.locator("dialog .warnings")).to_contain_text("give --kind stops")


def test_a_table_that_needs_an_option_asks_for_it(user):
    user.drop("line.csv", 'name,rate,mtbf,mttr\npress,"1,200",90,10\n')
    expect(user.page.locator("dialog .named")).to_contain_text("Decimal")
    user.fill(Decimal="point")
    user.page.keyboard.press("Enter")
    user.sees(fr.Line.series(fr.Device(name="press", rate=1200, mtbf=90, mttr=10)))


def test_an_error_shows_at_its_field_and_loses_nothing(user):
    user.click("Examples", "bottling")
    user.sees(line := fr.example("bottling"))
    user.node("filler").click()
    user.fill(Rate=120, MTTR=-6)
    for _ in range(2):
        expect(user.page.locator(".row[data-key=mttr]")).to_contain_text("-6 is negative")
        expect(user.box("MTTR")).to_have_attribute("aria-invalid", "true")
        expect(user.page.locator(".status")).to_contain_text("out of date")
        user.page.reload()
    assert json.loads(user.download("Model").read_text())["devices"][0]["mttr"] == -6
    user.fill(Name="packer")
    expect(user.page.locator(".row[data-key=name]")).to_contain_text("name of another part")
    user.fill(MTTR="6")
    user.sees(line.with_values({"filler.rate": 120}))


def test_a_slow_answer_never_overwrites_a_newer_one(user):
    user.open(line := fr.example("bottling"))
    user.node("table").click()
    page, held = (
        user.page,
        "async (...a) => { window.fetch = real; await gate; return real(a[0], {...a[1], signal: null}) }",
    )
    page.evaluate(  # The next solve is held back, and then answered though the page has given it up.
        f"""() => {{ const real = window.fetch, gate = new Promise((open) => (window.release = open)), held = {held};
        window.fetch = (...a) => (a[0] === "tasks/solve" ? held : real)(...a) }}"""
    )
    user.fill(Capacity=1)
    page.evaluate("import('./jobs.js').then(({ jobs }) => void (window.slow = jobs.solve))")
    user.fill(Capacity=5000)
    user.sees(newest := line.with_values({"table.capacity": 5000}))
    assert page.evaluate("() => slow.running")
    page.evaluate("async () => { release(); while (slow.running) await new Promise(requestAnimationFrame) }")
    assert page.locator("[data-figure=capability] b").inner_text() == number(fr.solve(newest).capability)


def test_figures_keep_coming_while_a_slider_never_rests(user):
    user.open(fr.example("bottling"))
    user.node("table").click()
    user.page.get_by_role("slider", name="Capacity slider").evaluate(
        """async (slider) => {
          const seen = new Set(), real = window.fetch;
          const move = () => { slider.value = (slider.valueAsNumber + 70) % 1500; slider.oninput({ target: slider }) };
          window.fetch = (...a) => (seen.size < 4 && setTimeout(move), real(...a));
          for (let frame = 0; move(), seen.size < 4; frame++) {
            if (frame > 7000) throw new Error("no new figures");
            await new Promise(requestAnimationFrame);
            seen.add(document.querySelector("[data-figure=capability]").textContent);
          }
        }"""
    )
    user.click("Undo")
    user.sees(fr.example("bottling"))


def test_the_keyboard_alone_draws_connects_slides_and_undoes(user):
    def press(*keys):
        for key in keys:
            user.page.keyboard.press(key)

    def tab_to(target):
        for _ in range(40):
            if target.evaluate("(own) => own === document.activeElement"):
                return
            press("Tab")
        pytest.fail("the Tab key never gets there")

    tab_to(user.page.locator("#add-device"))
    press("Enter")
    tab_to(user.node("M1"))
    press("a", "p", "Enter", "Control+a")
    user.page.keyboard.type("twin")
    tab_to(user.page.get_by_role("slider", name="Rate slider"))
    press("ArrowRight", "Escape")
    expect(user.node("twin")).to_be_focused()
    a, b, c = (fr.Device(name=n, rate=r, mtbf=90, mttr=10) for n, r in (("M1", 10), ("M2", 10), ("twin", 10.1)))
    line = fr.Line.series(a, fr.Buffer(capacity=100), [b, c], time_unit="min")
    assert fr.parse(user.draft()) == line
    press("Home", "ArrowRight", "Delete")
    assert user.draft()["buffers"] == []
    tab_to(user.node("M1"))
    press("c", "ArrowRight", "Enter")
    expect(user.page.locator("#problems")).to_contain_text("not connected to any buffer: 'twin'")
    press("c", "End", "Enter")
    user.sees(line)
    press(*["Control+z"] * 4)
    assert user.draft()["devices"][2]["rate"] == 10


def test_shapes_are_drawn_by_menu_and_by_dragging(user):
    user.click("Add device", "Add device", "Add other", "Assembly", "Add other", "Device before", "Add other", "Split")
    user.click("Add other", "Unconnected device")
    user.node("M2").hover()
    user.node("M2").locator(".port").drag_to(user.node("M6"))
    links = [(b["upstream"], b["downstream"]) for b in user.draft()["buffers"]]
    assert links == [(["M1"], ["M2"]), (["M3"], ["M2"]), (["M4"], ["M3", "M5"]), (["M2"], ["M6"])]
    user.sees(fr.parse(user.draft()))


def assert_apart(line, boxes):
    assert len(boxes) == len(line.devices) + len(line.buffers)
    for k, (x, y, width, height) in enumerate(boxes):
        assert not any(x < u + w and u < x + width and abs(y - v) < (height + h) / 2 for u, v, w, h in boxes[:k])


def test_any_run_of_edits_leaves_a_valid_line_whose_parts_do_not_overlap(user):
    found = user.page.evaluate(
        """async () => {
          const [e, { arrange, place }] = await Promise.all([import("./edits.js"), import("./layout.js")]);
          let seed = 1;
          const pick = (n) => (seed = (seed * 48271) % 2147483647) % n, side = () => e.SIDES[pick(2)], found = [];
          for (let run = 0; run < 150; run++) {
            const m = { devices: [], buffers: [] }, d = () => pick(m.devices.length), b = () => pick(m.buffers.length);
            e.addDevice(m), e.addDevice(m);
            const inSeries = ({ name }) => e.SIDES.every((s) => e.buffersOf(m, name, s).length === 1);
            const steps = [
              () => e.addDevice(m, { list: "buffers", index: b() }), () => e.addInSeries(m, d(), side()),
              () => e.addParallel(m, d()), () => e.addBranch(m, d(), side()), () => e.addToBuffer(m, b(), side()),
              (index = d()) => inSeries(m.devices[index]) && e.remove(m, { list: "devices", index }),
              () => e.rename(m, "devices", d(), `__proto__${" ".repeat(pick(1e6) % 999)}${seed}`),
            ];
            for (let k = 0; k < 14; k++) steps[pick(steps.length)]();
            found.push([m, place(arrange(m), 400 + pick(900), 0).parts.map((p) => [p.x, p.y, p.width, p.height])]);
          }
          return found;
        }"""
    )
    for model, boxes in found:
        assert_apart(fr.parse(model), boxes)


def test_edits_keep_the_ends_schedules_rework_and_controls_of_a_line_valid(user):
    found = user.page.evaluate(
        """async () => {
          const [e, { arrange, place }, { newControl }] = await Promise.all(
            ["edits", "layout", "starters"].map((name) => import(`./${name}.js`)));
          let seed = 1;
          const pick = (n) => (seed = (seed * 48271) % 2147483647) % n, side = () => e.SIDES[pick(2)], found = [];
          for (let run = 0; run < 100; run++) {
            const m = { devices: [], buffers: [] }, d = () => pick(m.devices.length), b = () => pick(m.buffers.length);
            e.addDevice(m), e.addDevice(m);
            for (const end of e.SIDES) e.addEnd(m, e.openEnd(m, end), end);
            const rule = (i, own = m.devices[i], targets = e.reworkTargets(m, i)) => run % 2
              ? (own.rework = { share: 0.1, to: targets[pick(targets.length)] })
              : (own.controls = [newControl(m, own.name)]);
            const steps = [
              () => e.addDevice(m, { list: "buffers", index: b() }), () => e.addInSeries(m, d(), side()),
              () => e.addParallel(m, d()), () => rule(d()), () => (m.buffers[b()].travel_time = 1),
              () => (e.addSchedule(m), (m.schedules.at(-1).devices = [m.devices[d()].name])),
              ...Array(2).fill(() => m.devices.length > 1 && e.remove(m, { list: "devices", index: d() })),
              () => e.rename(m, "devices", d(), `d${seed}`), () => e.rename(m, "buffers", b(), `b${seed}`),
            ];
            for (let k = 0; k < 20; k++) steps[pick(steps.length)]();
            found.push([m, place(arrange(m), 400 + pick(900), 0).parts.map((p) => [p.x, p.y, p.width, p.height])]);
          }
          return found;
        }"""
    )
    for model, boxes in found:
        line = fr.parse(model)
        assert sorted(type(buffer.end).__name__ for buffer in line.buffers if buffer.end) == ["Arrivals", "Demand"]
        assert_apart(line, boxes)


def test_a_running_line_is_built_in_the_forms_and_taken_back(user):
    page = user.page
    page.route("**/tasks/*", lambda route: route.fulfill(body='{"problems": []}\n'))
    user.click("Add device", "Add device", "Add other", "Source")
    page.get_by_label("Given as Rate").select_option("interval")
    page.get_by_label("Interval: kind").select_option("triangular")
    page.get_by_label("Unbounded").check()
    expect(page.get_by_role("slider", name="Capacity slider")).to_have_count(0)
    user.fill(Batch=3, **{"Travel time": "30 s"})
    user.click("Add other", "Customers")
    page.get_by_label("Backlog").check()
    user.node("M2").click()
    page.get_by_label("Add to Rework").click()
    page.get_by_label("Back to").select_option("M1")
    user.click("Add other", "Schedule")
    page.get_by_label("Devices: add").select_option("M1")
    user.fill(**{"Hours 1": "Mon-Sat 06:00-14:00"})
    user.node("M1").click()
    user.fill(Name="saw")
    arrivals = fr.Arrivals(interval=fr.Triangular(low=0.7, mode=0.9, high=1.4), batch=3)
    line = fr.parse(user.draft())
    assert line.buffers[1:] == (
        fr.Buffer(name="source", capacity="unbounded", travel_time=0.5, downstream=["saw"], arrivals=arrivals),
        fr.Buffer(name="store", capacity=100, upstream=["M2"], demand=fr.Demand(rate=1, backlog=True)),
    )
    assert line.devices[1].rework == fr.Rework(share=0.05, to="saw")
    assert line.schedules == (fr.Schedule(name="schedule 1", devices=["saw"], hours=["Mon-Sat 06:00-14:00"]),)
    expect(page.locator(".canvas .rework")).to_have_text("5% rework")
    user.click("Line settings", "schedule 1")
    page.get_by_label("Given as Period").select_option("period")
    page.get_by_label("Remove saw").click()
    user.fill(To="5 h")
    assert user.draft()["schedules"] == [{"name": "schedule 1", "period": "8 h", "off": [["4 h", "5 h"]]}]
    page.locator("aside header").get_by_text("Remove").click()
    user.node("M2").click()
    page.get_by_label("Remove Rework").click()
    page.get_by_label("Add to Controls").click()
    page.get_by_label("Buffer", exact=True).select_option("B1")
    for name in ("source", "store"):
        user.node(name).click()
        user.click("Remove")
    line = fr.parse(user.draft())
    assert line.devices[1].controls == (fr.Control(buffer="B1", at=90, until=70, speed=0.5),)
    assert (len(line.buffers), line.schedules, line.material) == (1, (), "flow")


def test_the_figures_of_a_running_line_are_shown_and_its_errors_at_their_fields(user):
    user.open(line := BOTTLES)
    result = fr.solve(line)
    expect(user.node("tank")).to_contain_text(f"{result.buffers['tank'].lost:.1%} lost")
    expect(user.node("store")).to_contain_text(f"fill rate {result.buffers['store'].fill_rate:.1%}")
    expect(user.node("packer")).to_contain_text(f"off {10 / 240:.1%}")
    expect(user.page.locator(".headline")).to_contain_text("Mean backlog at store")
    user.node("filler").click()
    user.fill(**{"From level": 950})
    expect(user.page.locator(".row[data-key=at]")).to_contain_text("give at most 900")


def test_the_forms_have_every_key_of_the_schema(user):
    """Each form is drawn for parts that between them use every key, and must offer it as a row or in a row's title."""
    shown = """async (model) => {
      const { replace } = await import("./store.js"), keys = [];
      const lists = ["devices", "buffers", "crews", "pallets", "schedules"];
      const parts = lists.flatMap((list) => (model[list] ?? []).map((_, index) => ({ list, index })));
      for (const selected of [null, ...parts]) {
        await replace(model, selected);
        const found = document.querySelectorAll("aside [data-key], aside .title option");
        keys.push(...[...found].map((each) => each.dataset.key ?? each.value));
      }
      return keys;
    }"""
    user.page.route("**/tasks/*", lambda route: route.fulfill(body='{"problems": []}\n'))
    definitions = fr.schema()["$defs"]
    distributions = [
        {"dist": rule["properties"]["dist"]["const"]} for rule in definitions.values() if "dist" in rule["properties"]
    ]
    models = [model.to_dict() for name in fr.example() if isinstance(model := fr.example(name), fr.Model)]
    models += [json.loads((ROOT / "tests/released/0.1.0/files/every_key.json").read_text())]
    models += [
        {
            "kind": "line",
            "devices": [{"name": distribution["dist"], "downtime": distribution} for distribution in distributions],
        }
    ]
    models += [BOARDS.to_dict(), BOTTLES.to_dict()]
    models += [fr.example("fluid").to_dict() | {"regimes": [{"above": 1}]}]
    offered = {key for model in models for key in user.page.evaluate(shown, model)}
    keys = {key for rule in definitions.values() for key in rule["properties"]}
    assert keys - offered == {"$schema", "format", "kind", "dist", "buffers"}


def test_another_form_of_a_key_keeps_its_meaning(user):
    user.open(line := fr.example("bottling"))
    user.node("packer").click()
    for title, key in (("Rate", "cycle_time"), ("MTBF", "uptime"), ("MTTR", "mttr"), ("Rate", "states")):
        user.page.get_by_label(f"Given as {title}").select_option(key)
        assert user.draft()["devices"][1][key]
        user.sees(line)
    user.node("filler").click()
    user.page.get_by_label("Add to Failure modes").click()
    assert user.draft()["devices"][0]["failure_modes"] == [{"name": "mode 1", "mtbf": 95, "mttr": 6}]


def test_a_count_of_stops_stays_with_its_means(user):
    user.open(fr.example("bottling").with_values({"filler.observations": 40}))
    user.node("packer").click()
    user.fill(**{"Stops observed": 25})
    user.page.get_by_label("Given as MTBF").select_option("uptime")
    assert user.draft()["devices"][1]["observations"] == 25
    user.page.get_by_label("Given as Rate").select_option("states")
    expect(user.box("Stops observed")).to_have_count(0)
    assert "observations" not in user.draft()["devices"][1]
    user.node("filler").click()
    for _ in range(2):
        user.page.get_by_label("Add to Failure modes").click()
    filler = fr.parse(user.draft()).devices[0]
    assert [part.observations for part in (filler, *filler.failure_modes)] == [None, 40, None]


def test_scenarios_and_studies_give_the_librarys_figures(user):
    page = user.page
    a, b = fr.Device(name="filler", rate=110, mtbf=95, mttr=6), fr.Device(name="capper", rate=130, mtbf=50, mttr=4)
    user.open(line := fr.Line.series(a, fr.Buffer(capacity=900), b, time_unit="min"))
    expect(page.locator("[data-figure=bottleneck]")).to_have_text("filler")
    user.click("Scenarios", "Pin this scenario", "Sensitivity", "Find what pays", "Try it")
    user.sees(faster := line.with_values({"filler.rate": 121}))
    expect(page.get_by_text("The model has changed since")).to_be_visible()
    user.click("Scenarios")
    expect(page.locator("#comparison")).to_contain_text(f"{fr.what_if(line, {'': faster}).scenarios[''].gain:+.2%}")
    expect(page.get_by_text("filler.rate 110 → 121")).to_be_visible()
    user.click("Start-up")
    user.fill(Until="2 h")
    user.click("Follow the start")
    expect(page.locator("#answer-start_up")).to_contain_text(number(fr.transient(faster, [120]).output[0]))
    user.click("Simulation", "Simulate")
    expect(page.locator("#answer-simulate")).to_contain_text("95% intervals")
    assert number(fr.solve(faster).capability) in user.download("Report").read_text(encoding="utf-8")


def test_a_store_is_sized_for_a_fill_rate_and_changes_are_ranked_by_it(user):
    store = fr.Buffer(name="store", capacity=20, demand=fr.Demand(rate=0.8, backlog=True))
    user.open(line := fr.Line.series(fr.Device(name="press", rate=1, mtbf=90, mttr=10), store))
    user.click("Sensitivity", "Find what pays")
    expect(user.page.locator("#answer-sensitivity")).to_contain_text("gain in fill rate")
    user.click("Buffer sizes")
    user.page.get_by_label("Goal").select_option("fill")
    user.click("Optimise", "Apply to the line")
    assert fr.parse(user.draft()) == fr.optimize(line, fill_rate=0.95, integer=True).model


def test_a_long_study_shows_progress_lets_edits_through_and_is_cancelled(user):
    user.open(line := fr.example("bottling"))
    user.click("Simulation")
    user.fill(Shift="1e9 h")
    user.click("Simulate")
    expect(user.page.get_by_role("progressbar", name="Simulating")).to_have_attribute("value", re.compile(r"\d"))
    user.node("table").click()
    user.fill(Capacity=10)
    user.sees(line.with_values({"table.capacity": 10}))
    user.click("Cancel")
    expect(user.page.get_by_text("Cancelled.")).to_be_visible()


def test_names_stay_text(user):
    names = ['<img src="x"><b>&amp;', "__proto__", "constructor"]
    a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in names[:2])
    user.open(line := fr.Line.series(a, fr.Buffer(name=names[2], capacity=9), b, name=names[0]))
    user.node(names[2]).click()
    user.fill(**{"Ratio of __proto__": 2})
    user.sees(line.with_values({"constructor.ratios.__proto__": 2}))
    for name in names:
        expect(user.page.get_by_role("rowheader", name=name, exact=True)).to_be_visible()
    assert user.page.locator("img[src=x]").count() == 0
