export const giveUp = () => Promise.reject(new Error('give up'));

export const ignore = (promise) => promise.catch(() => {});

/** A promise that its `open` resolves. */
export function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}
