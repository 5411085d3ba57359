// Uses the page as a technician would. page.rs runs the daemons and reacts to the steps printed here.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { launchChromium } from "./chromium.mjs";

const [room, demo, token, markup] = process.argv.slice(2);
const step = console.log;
const problems = [];
let browser, page;

const see = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
const texts = (selector) => page.locator(selector).allTextContents();
const focused = () =>
  page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);

async function savedCsv() {
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Save CSV").click()]);
  return readFileSync(await download.path(), "utf8");
}

async function assertFits(width) {
  const before = page.viewportSize();
  await page.setViewportSize({ ...before, width });
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "too wide");
  await page.setViewportSize(before);
}

async function openWithoutToken() {
  step("the scripts load with no token, and the data does not");
  const responses = [];
  const record = (response) => responses.push(response);
  page.on("response", record);
  await page.goto(room);
  await see("h1", "needs a token");
  page.off("response", record);
  const statuses = (folder) =>
    responses.filter((each) => each.url().startsWith(room + folder)).map((each) => each.status());
  assert.ok(statuses("script/").length > 1, "the modules are not loaded one by one");
  assert.deepEqual(new Set(statuses("script/")), new Set([200]));
  assert.deepEqual(new Set(statuses("api/")), new Set([401]));
}

async function signIn() {
  step("a wrong token, then the right one");
  assert.equal((await page.goto(room)).status(), 401);
  await page.locator("#token").fill("wrong");
  await page.keyboard.press("Enter");
  await see("[role=alert]", "refused");
  await page.locator("#token").fill(token);
  await page.keyboard.press("Enter");
  await see("tr", "container");
  await page.reload();
  assert.equal(page.url(), room);
}

async function overview() {
  step("the worst comes first");
  await see("tr.warning", /container.*Past its cell undervoltage limit: cell\s1500 is lowest/);
  await see("tr.check", "deaf");
  await see("tr.ok", /string<b>Pack<\/b>.*−12\.5\sA13\.48\sVcell\s4/);
  await see("tr.ok", /string.*Cannot tell yet/);
  await see("tr.up", "meter");
  assert.deepEqual(await texts("tbody a"), ["lost", "container", "deaf", "string", "meter"]);

  await page.getByRole("link", { name: "string" }).focus();
  step("a block sags");
  await see("tr", /string.*11\.02\sV/);
  step("a block fails");
  await see("tbody tr:first-child", /Faultstring.*Cell failure: cell\s2since \d\d.*11\.02\sV/);
  assert.equal(await focused(), "string");
  step("another pack overheats");
}

async function device() {
  step("a string of 12 V blocks");
  await page.keyboard.press("Enter");
  await see(".readout", /Cell 2 · 11\.02\sV · −2\.460\sV from the median · Cell failure/);
  assert.deepEqual(await texts(".bar"), ["13.50", "11.02", "missing", "13.48"]);
  const top = async (selector, index) => (await page.locator(selector).nth(index).boundingBox()).y;
  const tops = [
    await top(".limits div", 0),
    await top(".bar", 0),
    await top(".bar", 1),
    await top(".limits div", 1),
  ];
  const share = (y) => ((tops[3] - y) / (tops[3] - tops[0])) * (14.7 - 10.5) + 10.5;
  assert.ok(Math.abs(share(tops[1]) - 13.5) < 0.25 && Math.abs(share(tops[2]) - 11.02) < 0.25, `${tops}`);
  await see(".tile", /Lowest cell.*11\.02\sV to 13\.48\sV/);
  await see(".events", "Cell failure raised");
  await see(".findings .info", "Cannot tell yet");

  step("text stays text");
  await see("td", markup);
  assert.equal(await page.locator("img").count(), 0);
  const csv = await savedCsv();
  assert.ok(csv.startsWith("\ufeffdevice,name,labels,value,unit,quality,time,description\r\n"));
  assert.ok(csv.includes(`,"'=1+1;'@A1,""<img src=x onerror=alert(1)>",`), csv);
  assert.ok(csv.includes("string,current,,-12.5,amperes,good,"), csv);
  assert.ok(csv.includes("string,cell_voltage,cell=3,,volts,missing,"), csv);

  step("a recording is saved");
  const saving = page.waitForEvent("download");
  await page.getByText("Save recording").click();
  const recording = await saving;
  assert.match(recording.suggestedFilename(), /^string-recording-.*Z\.txt$/);
  assert.match(readFileSync(await recording.path(), "utf8"), /^cellbus-recording 1\n.* accepted /s);
  await see("[role=status]", "Saved");

  step("updates leave a search alone");
  await page.getByRole("searchbox").fill("undervoltage prot");
  const [scrolled, [time]] = [await page.evaluate(() => scrollY), await texts(".live time")];
  await page.locator(".live time", { hasNotText: time }).waitFor();
  assert.ok(scrolled > 0);
  assert.equal(await page.evaluate(() => scrollY), scrolled);
  await page.keyboard.type("ection setting");
  assert.equal(await page.getByRole("searchbox").inputValue(), "undervoltage protection setting");
  assert.deepEqual(await texts(".points .value"), ["10.5\u00a0V"]);

  step("the daemon hangs");
  await see("[role=alert]", "No connection");
  await see("main.lost");
  assert.match(await savedCsv(), /protection,,volts,stale,/);
  step("the daemon recovers");
  await see(".live");

  step("the voltages are refused");
  await see(".points .no-value");
  assert.doesNotMatch((await texts(".tile p, .bar")).join(), /\d/);
}

async function trip() {
  step("the event leads to the record of the trip");
  await page.locator(".events li", { hasText: "Cell failure raised" }).getByRole("link").press("Enter");
  await see("h1", "Cell failure");
  await see("main > p", /lowest was cell\s2 at 11\.02\sV, and the highest cell\s1 at 13\.50\sV/);
  await see(".picked", /Active: cell_failure/);
  await page.getByRole("slider").press("Home");
  await see(".picked", "before the trip");
  await see("figcaption", /Cell 2 13\.52\sV/);
  await see("figcaption", /Current−12\.5\sA/);
  const heights = await page
    .locator("path.lowest")
    .evaluate((path) => [0, path.getTotalLength()].map((length) => path.getPointAtLength(length).y));
  // The axis runs from 14 V at the top to 11 V.
  assert.deepEqual(heights.map(Math.round), [16, 99]);
  assert.match(
    await savedCsv(),
    /^time,current,voltage,cell_1,.*,-12\.5,,13\.5,11\.02,,13\.48,25,cell_failure/s,
  );
  await assertFits(360);
  await page.getByRole("link", { name: "string" }).click();
  await see(".panel", /^Trips.*Cell failure/);
  await page.goto(`${room}#device=string&trip=gone`);
  await see(".empty", "no longer kept");
}

async function findings() {
  step("a critical finding comes first");
  await page.getByRole("link", { name: "Overview" }).click();
  await see("tbody tr:first-child", /Criticaldeaf.*The battery is overheatingsince \d\d/);
  await page.getByRole("link", { name: "deaf" }).click();
  await see(".findings .critical", /to 90\s°C.*emergency plan/);
  await see(".events li", /The battery is overheating.*Trip\srecord/);

  step("a day of trends, a capacity and a finding about a cell, which take longer than a test has");
  const start = new Date(Date.now() - 86_400_000).toISOString();
  const current = Array.from({ length: 288 }, (_, index) => (index === 100 ? null : index - 40));
  await page.route("**/deaf/trends", (route) =>
    route.fulfill({ json: { start, step_seconds: 300, values: { current } } }),
  );
  // Playwright's own fetch garbles a token that is not ASCII.
  const headers = { Authorization: `Bearer ${Buffer.from(token).toString("latin1")}` };
  await page.route("**/devices/deaf", async (route) => {
    const device = await (await fetch(route.request().url(), { headers })).json();
    Object.assign(
      device.points.find(({ name }) => name === "capacity_estimate"),
      { value: 97.3, quality: "good" },
    );
    const about = { finding: "self_discharge", severity: "warning", cell: 3, labels: { cell: "3" } };
    await route.fulfill({
      json: { ...device, findings: [{ ...about, time: start, detail: `Cell 3: ${markup}` }] },
    });
  });
  await page.reload();
  await see(".tile", /Current.*−40\.0\sA to 247\.0\sA/);
  await see(".main-values", "Trends cover the last day");
  await see(".findings .warning", markup);
  await see(".readout", /Cell 3 .*Loss of charge/);
  await see(".facts div", /Capacity estimate97\.3\sAh/);
  await see(".cell.flagged", "3!");
  await page.getByRole("button", { name: "Live" }).click();
  await see(".tile", /Current.*steady at −12\.5\sA/);
  await page.unrouteAll({ behavior: "ignoreErrors" });
}

async function otherViews() {
  step("2,048 cells, by keyboard");
  await page.goto(`${room}#device=container`);
  await see(".readout", /Cell 1500 · 2\.400\sV.*Past the protection limit/);
  assert.equal(await page.locator(".heat-map .cell").count(), 2048);
  await page.locator(".heat-map").press("ArrowDown");
  await see(".readout", /Cell 1564 · 3\.303\sV/);

  step("an unknown map, a device that is down, and its bus");
  await page.goto(`${room}#device=meter`);
  await see(".tile", "Coolant flow");
  await page.goto(`${room}#device=lost`);
  await see(".findings", /Has not answered yet.*no-such-port/);
  await page.getByRole("link", { name: "Buses" }).click();
  await see(".panel:first-child", /unplugged.*The port is not open/);
  await page.getByText("Forget token").click();
  await see("#token");
}

async function demoOnPhone() {
  step("the demo at phone width, behind a proxy's prefix");
  await page.setViewportSize({ width: 360, height: 740 });
  await page.route(`${demo}**`, async (route) => {
    const [, path] = route.request().url().split("/prefix/");
    if (path === undefined) problems.push(`outside the prefix: ${route.request().url()}`);
    await route.fulfill({ response: await route.fetch({ url: demo + path }) });
  });
  const devices = await (await fetch(`${demo}api/v1/devices`)).json();
  const views = [
    ["", ".overview"],
    ["buses", ".members"],
    ["events", ".events"],
  ];
  for (const [address, selector] of [...views, ...devices.map(({ name }) => [`device=${name}`, ".tile"])]) {
    step(`#${address}`);
    await page.goto(`${demo}prefix/#${address}`);
    await see(selector);
    assert.doesNotMatch(await page.locator("main").textContent(), /NaN|undefined|\[object/);
    await assertFits(360);
  }
  await page.unrouteAll({ behavior: "ignoreErrors" });
}

try {
  browser = await launchChromium();
  page = await browser.newPage({ locale: "en-GB" });
  page.setDefaultTimeout(40_000);
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on(
    "console",
    (message) => /Content.Security.Policy|Trusted/.test(message.text()) && problems.push(message.text()),
  );
  for (const part of [openWithoutToken, signIn, overview, device, trip, findings, otherViews, demoOnPhone])
    await part();
  assert.deepEqual(problems, []);
} catch (error) {
  console.error(problems, (await page?.locator("body").innerText())?.slice(0, 3000));
  throw error;
} finally {
  await browser?.close();
  step("end");
}
