import { useOptimistic } from 'react';
import type { LiveRow } from 'rail-bus/live';
import { Avatar } from './avatar.js';
import { rail } from './connection.js';
import { useAction } from './use-action.js';

interface Props {
  issue: LiveRow<'issues'>;
  members: LiveRow<'people'>[];
  synced: () => Promise<void>;
}

export function Issue({ issue, members, synced }: Props) {
  const [error, run] = useAction();
  const [{ id, title, closed, assignee }, showEarly] = useOptimistic(
    issue,
    (current, changes: Partial<typeof issue>) => ({
      ...current,
      ...changes,
    }),
  );

  function update(changes: Partial<typeof issue>) {
    run(async () => {
      showEarly(changes);
      const assigneeId = changes.assignee && changes.assignee.id;
      await rail.request('issue.update', { id, closed: changes.closed, assigneeId });
      // React drops the optimistic value when this function ends. By then the list must have the real one.
      await synced();
    });
  }

  return (
    <li className="issue" data-closed={closed}>
      <label>
        <input type="checkbox" checked={closed} onChange={() => update({ closed: !closed })} />
        <span className="title">{title}</span>
      </label>
      <span className="number">#{id}</span>
      <Avatar user={assignee} />
      <select
        aria-label={`Assignee of #${id}`}
        value={assignee?.id ?? ''}
        onChange={({ target }) => update({ assignee: members.find(({ id }) => `${id}` === target.value) ?? null })}
      >
        <option value="">Nobody</option>
        {members.map(({ id, name }) => (
          <option key={id} value={id}>
            {name}
          </option>
        ))}
      </select>
      {error && <p role="alert">{error}</p>}
    </li>
  );
}
