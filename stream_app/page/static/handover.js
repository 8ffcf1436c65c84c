// The handover: each notification of a period, with what was done about it.
import { byId, element, fill } from "dom";
import { doneAbout, rulesLabel, toldLine } from "entries";
import { counted, moment, whole } from "format";
import { names } from "labels";
import { createPeriod } from "period";

const MOST = 500;

function row(told) {
  const what = [
    toldLine(told, rulesLabel(told), names("zone", told.zones)),
    element("p", { class: told.taken_back === "wholly" ? "void" : "" }, told.summary),
    told.correction && element("p", { class: "correction" }, told.correction),
  ];
  const parts = [element("div", {}, ...what), element("div", {}, ...doneAbout(told))];
  return element("li", { "data-tone": told.waits ? "new" : "" }, ...parts);
}

function tally({ notifications, matched, others_waiting: others }, { start, end }) {
  const shown = notifications.length < matched ? `The newest ${whole(notifications.length)} of ` : "";
  const period = (start === null ? "" : ` from ${moment(start)}`) + (end === null ? "" : ` before ${moment(end)}`);
  const waiting = notifications.filter(({ waits }) => waits).length;
  const rest = others ? `, and ${whole(others)} more not listed here` : "";
  return `${shown}${counted(matched, "notification")}${period}; ${whole(waiting)} waiting to be acknowledged${rest}.`;
}

export function createHandover(source) {
  const form = byId("shift");
  const readPeriod = createPeriod(form, form.elements.handover);

  return {
    // Loads the data, and returns a function that draws the view.
    async load(status) {
      const period = readPeriod(status.clock);
      const found = await source.handover(period, MOST);
      return () => {
        fill(byId("tally"), tally(found, period));
        fill(byId("shift-news"), ...found.notifications.map(row));
        byId("handover-csv").href = source.handoverLink(period);
      };
    },
  };
}
