// Saves events as a catalog that stscore reads back, in the columns of `stscore alarms --events`.
import { element } from "dom";
import { formula_marks, plane } from "setup";

const PLACE = plane
  ? { t: ({ time }) => time / plane.ms_per_unit, x: ({ x }) => x, y: ({ y }) => y }
  : { time: ({ time }) => new Date(time).toISOString(), latitude: ({ y }) => y, longitude: ({ x }) => x };
const OTHERS = ["depth", "mag", "id", "type"];

// A spreadsheet would run text that starts like a formula.
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = formula_marks.some((mark) => value.startsWith(mark)) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function saveCsv(events, name) {
  const cells = (event) => [...Object.values(PLACE).map((read) => read(event)), ...OTHERS.map((key) => event[key])];
  const lines = [[...Object.keys(PLACE), ...OTHERS], ...events.map(cells)].map((row) => `${row.map(cell).join()}\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
