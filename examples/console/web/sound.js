// The loudspeaker and the microphone.

const speechRate = 16000;
const margin = 0.08; // seconds by which speech may be late without a gap

// Speech plays at its own rate, so that its pieces join without a click.
export const speaker = new AudioContext({ sampleRate: speechRate });
const streamEnds = new Map();

// Plays 20 ms of a burst after the piece before it. Bursts on different groups mix.
export function play(message) {
  if (speaker.state !== "running") return;
  const stream = new DataView(message).getUint32(0, true);
  const samples = Float32Array.from(new Int16Array(message, 4), (sample) => sample / 32768);
  const buffer = new AudioBuffer({ length: samples.length, sampleRate: speechRate });
  buffer.copyToChannel(samples, 0);
  const now = speaker.currentTime;
  for (const [other, end] of streamEnds) if (end < now) streamEnds.delete(other);
  const start = streamEnds.get(stream) ?? Math.round((now + margin) * speechRate) / speechRate;
  const source = new AudioBufferSourceNode(speaker, { buffer });
  source.connect(speaker.destination);
  source.start(start);
  streamEnds.set(stream, start + buffer.duration);
}

export const tones = {
  granted: { pitches: [880, 1320], seconds: 0.05 },
  refused: { pitches: [330, 220], seconds: 0.18 },
  ringing: { pitches: [660, 780, 660, 780], seconds: 0.07 },
  alarm: { pitches: [1400, 1000, 1400, 1000], seconds: 0.1 },
};

export function beep({ pitches, seconds }) {
  if (speaker.state !== "running") return;
  const now = speaker.currentTime;
  const oscillator = new OscillatorNode(speaker);
  pitches.forEach((pitch, i) => oscillator.frequency.setValueAtTime(pitch, now + i * seconds));
  oscillator.connect(new GainNode(speaker, { gain: 0.15 })).connect(speaker.destination);
  oscillator.start(now);
  oscillator.stop(now + pitches.length * seconds);
}

let microphone;

// Resolves to the microphone's rate, once onSamples is being called with 20 ms at a time.
// The microphone then stays open, so that later presses lose no syllable.
export function openMicrophone(onSamples) {
  microphone ??= open(onSamples).catch((error) => {
    microphone = undefined;
    throw error;
  });
  return microphone;
}

async function open(onSamples) {
  const stream = await navigator.mediaDevices.getUserMedia({ audio: { channelCount: 1 } });
  const context = new AudioContext(); // not every browser connects a microphone to another rate
  await context.audioWorklet.addModule("capture.js");
  const capture = new AudioWorkletNode(context, "capture", { numberOfOutputs: 0 });
  capture.port.onmessage = (event) => onSamples(event.data);
  context.createMediaStreamSource(stream).connect(capture);
  stream.getAudioTracks()[0].onended = () => { // unplugged: the next press opens another
    microphone = undefined;
    context.close();
  };
  return context.sampleRate;
}
