// The talk button: held with the pointer, or with the space bar from anywhere but another control.

import { $, keyOf, setText, showText } from "./render.js";
import { beep, openMicrophone, tones } from "./sound.js";

export class TalkButton {
  #button = $("#talk");
  #held = null; // { number, channel, granted, failure } while it is down
  #presses = 0;
  #view;
  #selected;

  // send takes a command, and sendSound the microphone's samples.
  constructor(send, sendSound) {
    Object.assign(this, { send, sendSound });
    const release = () => this.release();
    this.#button.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      this.#button.setPointerCapture(event.pointerId);
      this.#press();
    });
    for (const type of ["pointerup", "pointercancel", "lostpointercapture"]) this.#button.addEventListener(type, release);
    this.#button.addEventListener("contextmenu", (event) => event.preventDefault());

    addEventListener("keydown", (event) => {
      const control = event.target.closest?.("button, dialog");
      if (event.code !== "Space" || (control && control !== this.#button && !this.#held)) return;
      event.preventDefault();
      if (!event.repeat) this.#press();
    });
    addEventListener("keyup", (event) => event.code === "Space" && this.release());
    // A page without focus never sees the key come up, and would leave the microphone on the air.
    addEventListener("blur", release);
    addEventListener("pagehide", release);
    document.addEventListener("visibilitychange", release);
  }

  async #press() {
    if (this.#held || !this.#selected) return;
    const held = (this.#held = { number: ++this.#presses, channel: this.#selected.id });
    this.#draw();
    let rate = 0;
    try {
      if (!this.#view.noCodec) rate = await openMicrophone((samples) => this.#hear(samples));
      showText($("#no-microphone"), "");
    } catch (error) {
      showText($("#no-microphone"), `The microphone cannot be used: ${error.message}. Allow it for this page, then press again.`);
      return this.#fail(held, "No microphone");
    }
    if (this.#held !== held) return;
    if (!this.send({ op: "press", press: held.number, channel: held.channel, rate })) this.#fail(held, "Not connected");
  }

  release() {
    if (!this.#held) return;
    this.#held = null;
    this.send({ op: "release" });
    this.#draw();
  }

  #fail(held, failure) {
    if (held.failure) return;
    Object.assign(held, { granted: false, failure });
    beep(tones.refused);
    this.#draw();
  }

  // Nothing leaves the page unless the button is down and the floor is granted.
  #hear(samples) {
    if (!this.#held?.granted) return;
    this.sendSound(samples);
    $("#level").value = Math.sqrt(samples.reduce((peak, sample) => Math.max(peak, sample), 0) / 32768);
  }

  update(view, selected) {
    this.#view = view;
    this.#selected = selected;
    const held = this.#held;
    if (held && view.connection === "unreachable") {
      this.#fail(held, "Not connected");
    } else if (held && !held.failure && view.press.number === held.number) {
      if (view.press.granted && !held.granted) beep(tones.granted);
      held.granted = view.press.granted;
      if (view.press.failure) this.#fail(held, view.press.failure);
    }
    this.#draw();
  }

  #describe() {
    const held = this.#held;
    if (!held) return ["", "Hold to talk", "with the mouse or the space bar"];
    const channel = this.#view.channels.find((c) => keyOf(c.id) === keyOf(held.channel));
    if (held.failure) return ["failed", "Not sending", held.failure];
    if (held.granted) return ["granted", this.#view.noCodec ? "On air, without sound" : "On air", `to ${channel?.name ?? "nobody"}`];
    if (channel?.position) return ["waiting", `Queued: position ${channel.position}`, "Keep holding, and speak after the tone"];
    return ["waiting", "Asking for the floor", "Keep holding, and speak after the tone"];
  }

  #draw() {
    const [look, state, hint] = this.#describe();
    this.#button.className = look;
    setText($("#talk-state"), state);
    setText($("#talk-hint"), hint);
  }
}
