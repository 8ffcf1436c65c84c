// The form that marks an alarm as seen. It is outside what is redrawn, so that news does not wipe a note.
import { byId, fill } from "dom";
import { writable } from "setup";

const KEPT_AS = `stscore-token ${location.pathname}`;
const form = byId("acknowledge");
const { note, token } = form.elements;

// A browser may be set to store nothing. Then the token lasts as long as the page.
function stored(act) {
  try {
    return act(localStorage);
  } catch {
    return null;
  }
}

// Returns a function that offers the form for the revision on show, unless later news `isHidden` from it.
export function createAcknowledging(source, refresh) {
  let shown = null;
  token.value = (writable && stored((store) => store.getItem(KEPT_AS))) || "";
  token.hidden = Boolean(token.value);

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      await source.acknowledge(shown, note.value, token.value.trim());
      stored((store) => store.setItem(KEPT_AS, token.value));
      [note.value, token.hidden] = ["", true];
      fill(byId("refusal"));
      await refresh();
    } catch (error) {
      token.hidden = false;
      fill(byId("refusal"), `Not acknowledged: ${error.message}.`);
    }
  });

  return (latest, revision, isHidden) => {
    if (shown?.alarm_id !== latest.alarm_id) {
      note.value = "";
      fill(byId("refusal"));
    }
    shown = { alarm_id: latest.alarm_id, revision };
    form.hidden = !(writable && latest.unseen) || isHidden;
    byId("read-only").hidden = !source.live || writable || !latest.unseen;
    fill(byId("read-only").lastElementChild, `stscore ack ${latest.alarm_id}`);
  };
}
