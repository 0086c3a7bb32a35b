// What the page says when it cannot answer.

import { byId } from "./dom.js";
import { Failure } from "./requests.js";

const UNEXPECTED = "This view could not be drawn. Try again, or reload the page.";

/** Show a failure, or with null take it away. Views that are stale answer an earlier question. */
export function showFailure(failure, { isStale = document.body.classList.contains("stale") } = {}) {
  const isKnown = failure instanceof Failure;
  if (failure && !isKnown) console.error(failure);
  document.body.classList.toggle("stale", isStale);
  byId("failure").hidden = !failure;
  byId("failure-text").textContent = failure && (isKnown ? failure.message : UNEXPECTED);
  byId("retry").hidden = !!failure?.isFinal;
}

export function showUnmet(parts) {
  byId("unmet").hidden = !parts.length;
  byId("unmet").textContent =
    `The link asks for what these figures do not have (${parts.join("; ")}). ` +
    "Check the heading for what is shown instead.";
}

export function startRetry(retry) {
  byId("retry").addEventListener("click", retry);
  addEventListener("online", () => byId("failure").hidden || retry());
}
