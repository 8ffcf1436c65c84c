// The slider through an alarm's revisions.
import { byId, element, fill } from "dom";
import { moment } from "format";

const PLAYING_TIME = 6000;
const [input, button] = [byId("revision"), byId("play")];

// On a phone the parts above the one in view change in height with the revision. Scrolling makes up for that.
function keepingPlace(change) {
  const parts = ["head", "ground", "history", "details"].map(byId);
  const inView = parts.find((part) => part.getBoundingClientRect().bottom > innerHeight / 2) ?? parts.at(-1);
  const before = inView.getBoundingClientRect().top;
  change();
  scrollBy(0, inView.getBoundingClientRect().top - before);
}

// Calls `choose` with a revision's place in the list, from 1.
export function createSlider(choose) {
  let timer = null;

  function stop() {
    clearTimeout(timer);
    timer = null;
    button.textContent = "Play";
  }

  function playFrom(position) {
    const last = Number(input.max);
    keepingPlace(() => choose(position));
    if (position >= last) return stop();
    button.textContent = "Stop";
    timer = setTimeout(playFrom, Math.min(700, PLAYING_TIME / last), position + 1);
  }

  input.addEventListener("input", () => {
    stop();
    keepingPlace(() => choose(input.valueAsNumber));
  });
  button.addEventListener("click", () =>
    timer ? stop() : playFrom((input.valueAsNumber % Number(input.max)) + 1),
  );
  addEventListener("hashchange", stop);

  return (revisions, alert) => {
    const name = `Revision ${alert.revision} of ${revisions.at(-1).revision}, ${moment(alert.time)}`;
    const notified = revisions.flatMap(({ notify }, at) => (notify ? [element("option", { value: at + 1 })] : []));
    fill(byId("notified"), ...notified);
    input.max = revisions.length;
    input.value = revisions.indexOf(alert) + 1;
    input.disabled = button.disabled = revisions.length === 1;
    input.setAttribute("aria-valuetext", name);
    byId("revision-name").textContent = name;
  };
}
