import { startTransition, useState } from 'react';

/** Returns the error of the latest action, if it failed, and a function that runs an action in a transition. */
export function useAction(): [error: string | undefined, run: (action: () => Promise<unknown>) => void] {
  const [error, setError] = useState<string>();
  function run(action: () => Promise<unknown>) {
    setError(undefined);
    startTransition(() => action().then(undefined, (cause: Error) => setError(cause.message)) as Promise<void>);
  }
  return [error, run];
}
