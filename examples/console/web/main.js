// Joins the page to the console's process, and turns clicks into commands.

import { $, clock, keyOf, list, render, setText } from "./render.js";
import { beep, play, speaker, tones } from "./sound.js";
import { TalkButton } from "./talk.js";

let socket;
let view = { user: "", channels: [], alarms: [], activity: [] };
let selectedKey;

const selected = () => view.channels.find((c) => keyOf(c.id) === selectedKey);
const send = (command) => transmit(JSON.stringify(command));
const talk = new TalkButton(send, transmit);

function transmit(data) {
  const open = socket.readyState === WebSocket.OPEN;
  if (open) socket.send(data);
  return open;
}

function show(next) {
  const sounding = (v) => v.alarms.filter((a) => !a.acknowledged && !a.over).length;
  const before = sounding(view);
  view = { ...next, channels: next.channels ?? [], alarms: next.alarms ?? [], activity: next.activity ?? [] };
  if (sounding(view) > before) {
    beep(tones.alarm);
    for (const dialog of document.querySelectorAll("dialog[open]")) dialog.close(""); // it would block the alarm
  }
  // If the selected group goes, none takes its place: the next words must not reach the wrong people.
  if (view.channels.length) selectedKey ??= keyOf(view.channels[0].id);
  render(view, selected());
  talk.update(view, selected());
}

function connect() {
  socket = new WebSocket(`ws://${location.host}/socket`);
  socket.binaryType = "arraybuffer";
  socket.onmessage = ({ data }) => (typeof data === "string" ? show(JSON.parse(data)) : play(data));
  socket.onclose = () => {
    const channels = view.channels.map((c) => ({ ...c, talkers: "", sending: false, inCall: false, ringing: false, affiliated: false }));
    show({ ...view, channels, connection: "unreachable", fault: "The console's program has stopped; this page keeps trying." });
    setTimeout(connect, 1000);
  };
}

function select(id) {
  talk.release();
  selectedKey = keyOf(id);
  show(view);
}

function ask(dialog, then) {
  talk.release();
  dialog.returnValue = "";
  dialog.onclose = () => {
    if (dialog.returnValue) then();
    $("#talk").focus();
  };
  dialog.showModal();
}

function confirmThen(question, answer, command) {
  setText($("#confirm-title"), question);
  setText($("#confirm .danger"), answer);
  ask($("#confirm"), () => send(command));
}

addEventListener("click", (event) => {
  const button = event.target.closest?.("button");
  if (!button || button.closest("dialog")) return;
  const channel = button.closest(".channel")?.item;
  const alarm = button.closest(".alarm")?.item;
  // After a click with the mouse the space bar must talk, not click again. An alarm's buttons go when used.
  if (event.detail > 0 || alarm) $("#talk").focus();
  if (button.dataset.op) send({ op: button.dataset.op, channel: channel?.id, alarm: alarm?.id });
  if (button.matches(".select")) select(alarm.channel);
  if (button.matches(".join")) select(channel.id);
  if (button.matches(".end")) {
    confirmThen(`End the ${alarm.title.toLowerCase()} of ${alarm.userName}?`, "End it", { op: "end-alarm", alarm: alarm.id, channel: alarm.channel });
  }
});

$("#channels").addEventListener("change", (event) => select(event.target.closest(".channel").item.id));

$("#open-emergency").addEventListener("click", () => {
  const { name, id } = selected();
  confirmThen(`Declare an emergency on ${name}?`, "Declare emergency", { op: "emergency", channel: id });
});

const chosen = () => [...document.querySelectorAll("#regroup :checked")].map((box) => box.parentNode.item.id.group);
const checkChoice = () => ($("#regroup .primary").disabled = chosen().length < 2);
$("#regroup").addEventListener("change", checkChoice);
$("#open-regroup").addEventListener("click", () => {
  const free = view.channels.filter((c) => c.id.group && !c.regroup);
  list($("#regroup-choices"), "#choice", free, (c) => c.id.group, (label, c) => {
    $("input", label).checked = c === selected();
    setText($("span", label), c.name);
  });
  checkChoice();
  ask($("#regroup"), () => send({ op: "regroup", groups: chosen() }));
});

// A browser starts its loudspeaker only when the user has clicked or typed.
for (const type of ["click", "keydown"]) addEventListener(type, () => speaker.resume());
speaker.onstatechange = () => ($("#sound-off").hidden = speaker.state === "running");
speaker.onstatechange();

setInterval(() => setText($("#clock"), clock(Date.now())), 250);
setInterval(() => { // with gaps, so that the one in danger can be heard
  if (view.alarms.some((a) => !a.acknowledged && !a.over)) beep(tones.alarm);
  else if (view.channels.some((c) => c.ringing)) beep(tones.ringing);
}, 3000);

connect();
