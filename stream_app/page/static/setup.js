// What the document was built with.
export const { title, report, basemap, writable, formula_marks } = JSON.parse(document.getElementById("data").textContent);
export const plane = report?.plane ?? null;
