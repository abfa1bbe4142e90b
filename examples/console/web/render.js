// Draws the console's state. Everything from the network goes in as text, never as markup.

export const $ = (selector, root = document) => root.querySelector(selector);
export const keyOf = (id) => id.group ?? `private ${id.peer}`;
export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

// Text is replaced only when it differs, or a screen reader would say it again.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function showText(element, text) {
  element.hidden = !text;
  setText(element, text || "");
}

// Keeps one copy of a template for each item, so that focus survives a change.
export function list(parent, template, items, key, fill) {
  const keys = items.map(key);
  const kept = new Map();
  for (const element of [...parent.children]) {
    if (keys.includes(element.key)) kept.set(element.key, element);
    else element.remove();
  }
  items.forEach((item, i) => {
    const element = kept.get(keys[i]) ?? $(template).content.firstElementChild.cloneNode(true);
    Object.assign(element, { key: keys[i], item });
    fill(element, item);
    if (parent.children[i] !== element) parent.insertBefore(element, parent.children[i] ?? null);
  });
}

function setClasses(element, classes) {
  for (const [name, on] of Object.entries(classes)) element.classList.toggle(name, Boolean(on));
}

// Many cards have the same buttons, so each is named with what it acts on.
function nameButtons(element, subject) {
  for (const button of element.querySelectorAll("button")) button.ariaLabel = `${button.textContent}: ${subject}`;
}

function floorText(c) {
  if (c.sending) return "You are talking";
  if (c.talkers) return `Talking: ${c.talkers}`;
  if (c.ringing) return "Incoming call";
  if (c.inCall) return "Floor is free";
  return c.affiliated && !c.chat ? "Quiet" : "Not listening";
}

function kindText(c) {
  let kind = c.chat ? "Chat group" : "Pre-arranged group";
  if (c.members) kind += ` · ${c.members} members`;
  if (c.regroup) kind = `Regrouped with ${c.regroupedWith}`;
  if (!c.id.group) kind = "Private call";
  return c.clear ? `${kind} · NOT ENCRYPTED` : kind;
}

function fillChannel(card, c, selected) {
  const urgent = c.level !== "normal";
  setClasses(card, { urgent, receiving: c.talkers, sending: c.sending, ringing: c.ringing, regrouped: c.regroup });
  $("input", card).checked = c === selected;
  setText($(".name", card), c.name);
  showText($(".badge", card), urgent && c.level);
  setText($(".kind", card), kindText(c));
  setText($(".talker", card), floorText(c));
  setText($(".last", card), c.last ? `Last heard: ${c.last.talker} at ${clock(c.last.time)}` : "Nobody heard yet");
  Object.assign($(".monitor", card), { hidden: !c.id.group, ariaChecked: String(c.affiliated) });
  $(".monitor", card).dataset.op = c.affiliated ? "unmonitor" : "monitor";
  $(".split", card).hidden = !c.regroup;
  showText($(".join", card), c.ringing ? "Answer" : c.chat && c.affiliated && !c.inCall && "Join");
  $(".join", card).dataset.op = "join";
  showText($(".leave", card), c.ringing ? "Decline" : c.inCall && !c.id.group && "Hang up");
  nameButtons(card, c.name);
}

const whoText = (a) => (a.channel.group ? `${a.userName}, in group ${a.channelName}` : `${a.userName}, in a private call`);

function fillAlarm(row, a) {
  setClasses(row, { new: !a.acknowledged, over: a.over });
  setText($(".title", row), a.over ? `${a.title}: ended` : a.title);
  setText($(".who", row), whoText(a));
  setText($(".detail", row), `Raised at ${clock(a.time)}` + (a.place && ` · Position ${a.place}`));
  showText($(".acknowledge", row), !a.acknowledged && (a.over ? "Dismiss" : "Acknowledge"));
  $(".select", row).hidden = a.over || !a.channel.group;
  $(".end", row).hidden = a.over;
  nameButtons(row, whoText(a));
}

function fillEntry(line, e) {
  line.className = e.tone;
  setText($("time", line), clock(e.time));
  showText($("b", line), e.channel);
  setText($(".text", line), e.text);
}

const connectionText = { ready: "Connected", recovering: "Reconnecting", unreachable: "Console not running" };

export function render(view, selected) {
  const ready = view.connection === "ready";
  const unseen = view.alarms.filter((a) => !a.acknowledged);
  const loud = unseen.filter((a) => !a.over);
  setClasses(document.body, { offline: !ready, alarmed: loud.length });
  document.title = unseen.length ? `(${unseen.length}) ${unseen[0].title.toUpperCase()}: ${whoText(unseen[0])}` : "Dispatch console";
  setText($("#say-now"), loud.map((a) => `${a.title}: ${whoText(a)}.`).join(" "));
  setText($("#say"), view.activity.findLast((e) => e.tone === "problem")?.text ?? "");

  setText($("#user"), view.user && `Signed in as ${view.user}`);
  setText($("#connection"), connectionText[view.connection] ?? "Not connected");
  setClasses($("#connection"), { ready });
  showText($("#fault"), !ready && `You cannot hear or be heard. ${view.fault}`);
  showText($("#no-codec"), view.noCodec && `No speech is heard or sent; all else works.\n${view.noCodec}`);
  $("#in-emergency").hidden = !view.inEmergency;

  list($("#alarms"), "#alarm", view.alarms.toReversed(), (a) => a.id, fillAlarm);
  list($("#channels"), "#channel", view.channels, (c) => keyOf(c.id), (card, c) => fillChannel(card, c, selected));
  list($("#activity"), "#entry", view.activity.toReversed(), (e) => e.id, fillEntry);
  setText($("#selected-name"), selected?.name ?? "No group");
  $("#open-emergency").disabled = !ready || !selected?.id.group;
  $("#open-regroup").disabled = !ready;
}
