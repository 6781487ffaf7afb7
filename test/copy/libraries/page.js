/** Objects of a page. */
import { createContext, createElement as h, createRef, memo, useContext, useEffect } from 'react';
import { flushSync } from 'react-dom';
import { createRoot } from 'react-dom/client';
import { equal, ok } from '../../core/cases/kit.js';
import { isolated, shared, sharedQuietly } from './judge.js';

function element(html) {
  const holder = document.body.appendChild(document.createElement('div'));
  holder.innerHTML = html;
  return holder;
}

async function dispatched(send, event, use) {
  const target = element('');
  let sent;
  target.addEventListener(event.type, () => (sent = send(event, use)));
  const proceeds = target.dispatchEvent(event);
  await sent;
  return proceeds;
}

export const specimens = [
  sharedQuietly('a KeyboardEvent', async (send) => {
    const event = new KeyboardEvent('keydown', { key: 'Enter', cancelable: true });
    equal(await dispatched(send, event, (got) => got.key === 'Enter' && got.preventDefault()), false);
  }),
  sharedQuietly('a NodeList', (send) =>
    send(element('<i>a</i><i>b</i>').querySelectorAll('i'), (list) =>
      equal([list.item(1).textContent, [...list].length], ['b', 2]),
    ),
  ),
  sharedQuietly('a React element with a provider, a memo component and a ref', async (send) => {
    const Theme = createContext('default');
    const ref = createRef();
    let mounts = 0;
    const Label = memo(() => (useEffect(() => void mounts++, []), h('b', { ref }, useContext(Theme))));
    const root = createRoot(element(''));
    await send(h(Theme.Provider, { value: 'dark' }, h(Label)), (got) => flushSync(() => root.render(got)));
    equal([ref.current.textContent, mounts], ['dark', 1]);
  }),
  isolated('a File', (send) =>
    send(new File(['text'], 'a.txt'), async (file) => equal([file.name, await file.text()], ['a.txt', 'text'])),
  ),
  sharedQuietly('a CustomEvent', async (send) => {
    const event = new CustomEvent('save', { detail: { id: 7 }, cancelable: true });
    equal(await dispatched(send, event, (got) => got.detail.id === 7 && got.preventDefault()), false);
  }),
  shared("React's synthetic event", async (send) => {
    const holder = element('');
    let sent;
    const onClick = (event) => (sent = send(event, (got) => got.preventDefault()));
    flushSync(() => createRoot(holder).render(h('input', { type: 'checkbox', onClick })));
    holder.firstChild.click();
    await sent;
    ok(!holder.firstChild.checked);
  }),
  sharedQuietly('an element, its classList, style and dataset', async (send) => {
    const holder = element('');
    await send(holder, (got, turn) => got.append(turn));
    await send(holder.classList, (got, turn) => got.add(`c${turn}`));
    await send(holder.style, (got) => (got.color = 'red'));
    await send(holder.dataset, (got) => (got.id = 7));
    equal([holder.textContent, holder.className, holder.style.color, holder.dataset.id], ['12', 'c1 c2', 'red', '7']);
  }),
  isolated('a DOMRect', (send) => send(new DOMRect(1, 2, 3, 4), (rect) => equal(rect.right, 4))),
  sharedQuietly('a canvas context', async (send) => {
    const context = document.createElement('canvas').getContext('2d');
    await send(context, (got) => got.fillRect(0, 0, 1, 1));
    equal(context.getImageData(0, 0, 1, 1).data[3], 255);
  }),
  sharedQuietly('localStorage', async (send) => {
    await send(localStorage, (got, turn) => got.setItem('turn', turn));
    equal(localStorage.getItem('turn'), '2');
  }),
];
