// The settings and data that document.py embedded in the page.
export const { title, report, basemap, writable, formula_marks } = JSON.parse(document.getElementById("data").textContent);
export const plane = report?.plane ?? null;
