// The form that acknowledges, or adds a note. It is never redrawn, so that an update does not wipe a note being typed.
import { byId, fill } from "dom";
import { writable } from "setup";

const form = byId("acknowledge");
const { note, name, token, acknowledge } = form.elements;
const keptAs = (input) => `stscore-${input.name} ${location.pathname}`;

// A browser may be set to store nothing. Then the name and the token last as long as the page.
function stored(act) {
  try {
    return act(localStorage);
  } catch {
    return null;
  }
}

// Returns a function that sets up the form for the displayed revision and its `unacknowledged` notifications.
export function createAcknowledging(source, refresh) {
  let shown = null;
  let isNoting = false;
  let isSending = false;
  for (const input of [name, token]) input.value = (writable && stored((store) => store.getItem(keptAs(input)))) || "";
  token.hidden = Boolean(token.value);

  function showForm() {
    acknowledge.hidden = acknowledge.disabled = !shown.count;
    acknowledge.textContent = shown.count > 1 ? `Acknowledge all ${shown.count}` : "Acknowledge";
    form.hidden = !writable || !(shown.count || isNoting || note.value);
    byId("start-note").hidden = !writable || !form.hidden;
  }

  byId("start-note").addEventListener("click", () => {
    isNoting = true;
    showForm();
    note.focus();
  });

  // Enter presses the first button. With nothing to acknowledge that one is off, and Enter saves the note.
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.target.type === "submit" || shown.count) return;
    event.preventDefault();
    form.requestSubmit();
  });

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isSending) return;
    const { alarm_id, revision, merged } = shown;
    const acknowledges = event.submitter === acknowledge;
    const entry = { revision, note: note.value, name: name.value };
    const [route, body] = acknowledges ? ["ack", { ...entry, merged }] : ["notes", entry];
    isSending = true;
    try {
      await source.write(alarm_id, route, body, token.value.trim());
      for (const input of [name, token]) stored((store) => store.setItem(keptAs(input), input.value));
      [note.value, token.hidden, isNoting] = ["", true, false];
      fill(byId("refusal"));
      await refresh();
    } catch (error) {
      if (error.status === 403) token.hidden = false;
      fill(byId("refusal"), `Not ${acknowledges ? "acknowledged" : "saved"}: ${error.message}.`);
    } finally {
      isSending = false;
    }
  });

  return ({ alarm_id, revision, unseen }, unacknowledged) => {
    if (shown?.alarm_id !== alarm_id) {
      [note.value, isNoting] = ["", false];
      fill(byId("refusal"));
    }
    const others = unacknowledged.filter((told) => told.alarm_id !== alarm_id).sort((a, b) => a.revision - b.revision);
    const merged = Object.fromEntries(others.map((told) => [told.alarm_id, told.revision]));
    shown = { alarm_id, revision, merged, count: unacknowledged.length };
    showForm();
    byId("read-only").hidden = !source.live || writable || !unseen;
    // Leave out --revision if an alarm was merged in after the latest revision, since no revision would cover it.
    const upTo = others.some(({ shown_from: first }) => first === null) ? "" : ` --revision ${revision}`;
    fill(byId("read-only").lastElementChild, `stscore ack ${alarm_id}${upTo}`);
  };
}
