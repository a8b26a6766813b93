// The dialog in which an order is completed and confirmed.

import { ask, token } from "./daemon.js";

const NO_ISOLATION = "This is not isolation: lock it off before working on it.";
const TAKING_OUT = {
  load: "The plan no longer provides for it. It is not switched off: use this for a load that is disconnected.",
  former: `It holds the island's frequency. Be sure that another unit can take that over. ${NO_ISOLATION}`,
  other: `It is stopped or idled, and the plan leaves it out. ${NO_ISOLATION}`,
};
const ORDERS = {
  replan: () => ["Plan again now", "The islands agree a new plan from the present readings.", "Re-plan"],
  hold: ({ asset }) => [`Hold ${asset}`, "It keeps this setpoint, and the plan is made around it.", "Hold"],
  out_of_service: ({ asset, role }) => [`Take ${asset} out of service`, TAKING_OUT[role] ?? TAKING_OUT.other, "Take out"],
  shadow: () => ["Go to shadow mode", "Every device returns to its own control. Skerry goes on planning, and writes nothing.", "Hand back"],
  resume: ({ asset }) => [asset ? `End the override on ${asset}` : "End shadow mode", "Skerry steers by the plan again.", "Resume"],
  acknowledge: ({ alarm }) => [`Acknowledge ${alarm}`, "It is marked as seen, and stands until its cause ends.", "Acknowledge"],
};
const TIMED = ["hold", "out_of_service", "shadow"];

const dialog = document.getElementById("order");
const form = dialog.querySelector("form");
const fields = form.elements;
const error = form.querySelector(".error");

function need(field, needed) {
  field.disabled = !needed;
  field.closest("label").hidden = !needed;
}

// `details` are the data attributes of the button that was pressed.
export function openOrder(details, done) {
  const [title, effect, verb] = ORDERS[details.order](details);
  form.reset();
  document.getElementById("order-title").textContent = title;
  document.getElementById("order-effect").textContent = effect;
  document.getElementById("order-takes").textContent = `${details.takes}; positive feeds the island`;
  fields.confirm.textContent = verb;
  fields.by.value = sessionStorage.getItem("by") ?? "";
  error.textContent = "";
  need(fields.power_kw, details.order === "hold");
  need(fields.span, TIMED.includes(details.order));
  need(fields.token, !token.get());
  fields.cancel.onclick = () => dialog.close();
  form.onsubmit = (event) => {
    event.preventDefault();
    send(details, done);
  };
  dialog.showModal();
}

async function send({ order, asset, alarm }, done) {
  const given = Object.fromEntries(new FormData(form));
  const body = { order, asset, alarm, by: given.by.trim() || undefined };
  if (given.power_kw) body.power_kw = Number(given.power_kw);
  if (given.span) body.minutes = given.span * given.unit;
  if (given.token) token.set(given.token);
  sessionStorage.setItem("by", given.by);
  fields.confirm.disabled = true;
  try {
    const { stored } = await ask("api/v1/orders", { body });
    dialog.close();
    done(stored ? "Done." : "Done, but it could not be stored: it will not survive a restart.");
  } catch (refusal) {
    error.textContent = refusal.status ? refusal.message : "The daemon did not answer. The order may or may not have arrived.";
    if (refusal.status === 401) {
      token.forget();
      need(fields.token, true);
    }
  } finally {
    fields.confirm.disabled = false;
  }
}
