import type { MaybeClient } from '../live/client/types.js';
import type { SocketClient } from '../socket/client/types.js';
import { useClientValue } from './use-client-value.js';

/**
 * Returns the client's `state`, and renders the component again when it changes. During server-side rendering, and
 * without a client, the state is `'connecting'`.
 *
 * @example
 * ```ts
 * import { useSocketState } from 'rail-bus/react';
 * import type { SocketClient } from 'rail-bus/socket';
 *
 * export function ConnectionBadge({ client }: { client: SocketClient }) {
 *   return useSocketState(client) === 'open' ? 'Online' : 'Offline';
 * }
 * ```
 */
export function useSocketState(client: MaybeClient): SocketClient['state'] {
  return useClientValue(client, (current) => current?.state ?? 'connecting');
}
