import { h, type VirtualElement } from './dom.js';

const pad = (value: number, length = 2): string => String(value).padStart(length, '0');

export function clock(timestamp: number): string {
  const time = new Date(timestamp);
  return `${pad(time.getHours())}:${pad(time.getMinutes())}:${pad(time.getSeconds())}.${pad(time.getMilliseconds(), 3)}`;
}

export function duration(milliseconds: number): string {
  if (milliseconds >= 1000) return `${(milliseconds / 1000).toFixed(1)} s`;
  // Browsers round their clocks to a tenth of a millisecond or more.
  return milliseconds < 0.05 ? '<0.1 ms' : `${milliseconds.toFixed(milliseconds < 10 ? 1 : 0)} ms`;
}

export const number = (value: number): string => String(value).replace(/\B(?=(\d{3})+$)/g, ',');

export const note = (text: string): VirtualElement => h('p', { class: 'note' }, text);
