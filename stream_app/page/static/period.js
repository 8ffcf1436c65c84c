// The filter form, whose fields are kept in the URL, and the period that it selects.
import * as address from "address";
import { fill } from "dom";
import { DAY } from "format";
import { plane } from "setup";
import { fromLocal } from "zone";

const WHOLE_DATE = /^[1-9]\d{3}-\d\d-\d\d$/; // while 2024 is typed, a browser reports 0002, 0020 and 0202

// The time at which the field's date begins, or `extra` later. Null if it is empty, and NaN if it is no date.
function read(input, asked, extra) {
  if (!asked && !input.validity.badInput) return null;
  if (plane) return parseFloat(input.value) * plane.ms_per_unit;
  const isDate = WHOLE_DATE.test(input.value) && input.validity.valid;
  return isDate ? fromLocal(Date.parse(input.value) + extra) : NaN;
}

function range([from, to], asked) {
  const [start, end] = [read(from, asked[from.name], 0), read(to, asked[to.name], DAY)];
  const bad = [Number.isNaN(start) && "From", Number.isNaN(end) && "To"].filter(Boolean);
  const usable = { start: Number.isNaN(start) ? null : start, end: Number.isNaN(end) ? null : end };
  if (bad.length) return [usable, `${bad.join(" and ")}: this is not a ${plane ? "number" : "date"}, so it is not applied.`];
  if (start === null || end === null || start < end) return [usable, null];
  return [{ start: null, end: null }, "From is after To, so neither is applied."];
}

// `choice` is the form's list of periods: a number of days, or "range" for the two dates.
// Returns a function that shows the address in the form, and gives its period. "Last" counts back from `clock`.
export function createPeriod(form, choice) {
  const dates = [...form.querySelectorAll(".range input")];
  for (const input of dates) Object.assign(input, plane ? { type: "number", step: "any" } : { max: "9998-12-31" });
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("change", () => {
    const fields = [...form.elements].filter((field) => choice.value === "range" || !dates.includes(field));
    location.assign(address.link(Object.fromEntries(fields.map(({ name, value }) => [name, value])), {}));
  });

  return (clock) => {
    const asked = address.current();
    for (const field of form.elements) {
      const isBeingTyped = field === document.activeElement && dates.includes(field);
      if (field.value !== (asked[field.name] ?? "") && !isBeingTyped) field.value = asked[field.name] ?? "";
      if (field.selectedIndex === -1) field.selectedIndex = Math.max(0, [...field.options].findIndex((one) => one.defaultSelected));
    }
    const isRange = choice.value === "range";
    const last = { start: choice.value && clock !== null ? clock - choice.value * DAY : null, end: null };
    const [period, fault] = isRange ? range(dates, asked) : [last, null];
    for (const input of dates) input.parentElement.hidden = !isRange;
    fill(form.querySelector(".fault"), fault);
    return period;
  };
}
