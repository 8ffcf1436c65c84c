// Chooses the view from the address, and keeps it up to date.
import * as address from "address";
import { createAlarmView } from "alarm_view";
import { onThemeChange } from "dom";
import { createHandover } from "handover";
import { showOutage, showStatus, showSwitch, showTrouble } from "header";
import { liveSource } from "live_source";
import { createMap } from "map";
import { createOverview } from "overview";
import { reportSource } from "report_source";
import { report } from "setup";
import { showUnknownVerdict, showVerdict } from "verdict";
import { setDisplay } from "zone";

const POLL = 2000;
const RELOAD = 20_000; // ms; redraw even if nothing changed, since levels are stored just after their events

const source = report ? reportSource(report) : liveSource;
const map = createMap(source);
const views = {
  overview: createOverview(source, map, refresh),
  alarm: createAlarmView(source, map, refresh),
  handover: createHandover(source),
};

let drawn = { subject: null, news: null, at: 0 };
let zones = { model: "" };
let turn = 0;
let busy = 0;
let lastContact = null;

async function update(always) {
  const mine = ++turn;
  const status = await source.status();
  const news = [status.accepted, status.alerts, status.clock, status.feed, status.cause, status.unseen, status.entries].join();
  setDisplay(status);
  if (status.model !== zones.model) zones = { model: status.model, outlines: await source.zones() };
  map.showZones(zones.outlines);
  showStatus(status, source.live);
  showVerdict(status, source.live);
  if (always || news !== drawn.news || Date.now() - drawn.at > RELOAD) {
    const { alarm, revision, ...filters } = address.current();
    const drawAlarm = alarm && (await views.alarm.load(status));
    const view = drawAlarm ? "alarm" : source.live && filters.handover ? "handover" : "overview";
    const draw = drawAlarm || (await views[view].load(status));
    if (mine !== turn) return; // a newer update has started
    const subject = drawAlarm ? alarm : JSON.stringify(filters);
    if (subject !== drawn.subject) map.release();
    if (subject !== drawn.subject && drawAlarm) scrollTo(0, 0);
    document.body.dataset.view = view;
    showSwitch(view, source.live);
    showTrouble(alarm && !drawAlarm && `There is no alarm ${alarm} here.`);
    draw();
    drawn = { subject, news, at: Date.now() };
  }
  lastContact = status.now;
}

async function refresh(always = true) {
  busy++;
  try {
    await update(always);
  } catch (error) {
    drawn.news = null;
    if (error.status === 400) return showTrouble(`This address cannot be shown: ${error.message}.`); // not an outage
    showOutage(error, lastContact);
    showUnknownVerdict();
  } finally {
    document.body.ariaBusy = String(--busy > 0);
  }
}

addEventListener("hashchange", () => refresh());
onThemeChange(() => refresh());
await refresh();
while (source.live) {
  const began = Date.now();
  if (!busy) await refresh(false);
  // Poll less often if the server is slow: wait three times as long as it took, within POLL and RELOAD.
  await new Promise((resume) =>
    setTimeout(resume, Math.min(RELOAD, Math.max(POLL, 3 * (Date.now() - began)))),
  );
}
