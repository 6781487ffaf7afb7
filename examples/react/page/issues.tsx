import { useState, type SubmitEvent } from 'react';
import type { LiveRow } from 'rail-bus/live';
import { useLiveList } from 'rail-bus/react';
import { client, rail } from './connection.js';
import { Issue } from './issue.js';
import { useAction } from './use-action.js';

const PAGE = 8;
const ORDERS = { newest: 'Newest first', title: 'By title', assignee: 'By assignee' };
const FIRST_FILTER = { search: '', closed: false, order: 'newest' as keyof typeof ORDERS };

function NewIssue({ project }: { project: number }) {
  const [error, run] = useAction();
  function submit(event: SubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    const form = event.currentTarget;
    const title = `${new FormData(form).get('title')}`;
    run(() => rail.request('issue.create', { project, title }).then(() => form.reset()));
  }
  return (
    <form className="new-issue" onSubmit={submit}>
      <input
        name="title"
        aria-label="Title"
        placeholder="Describe a new issue"
        maxLength={200}
        autoComplete="off"
        required
      />
      <button className="primary">Add issue</button>
      {error && <p role="alert">{error}</p>}
    </form>
  );
}

export function Issues({ project: { id: project, name } }: { project: LiveRow<'projects'> }) {
  const [filter, setFilter] = useState(FIRST_FILTER);
  const [shown, setShown] = useState(PAGE);
  function changeFilter(changes: Partial<typeof filter>) {
    setFilter({ ...filter, ...changes });
    setShown(PAGE);
  }

  // With `keepRows`, the list does not go blank while the user types. The one extra row tells whether there are more.
  const issues = useLiveList(client, 'issues', { project, ...filter, limit: shown + 1 }, { keepRows: true });
  const counts = useLiveList(client, 'counts', { project, search: filter.search }, { keepRows: true });
  const members = useLiveList(client, 'people', { project }).rows.filter(({ isMember }) => isMember);

  return (
    <section aria-label="Issues">
      <h1>{name}</h1>
      <NewIssue project={project} />
      <div className="card">
        <div className="toolbar">
          {[false, true].map((closed) => (
            <button key={`${closed}`} aria-pressed={closed === filter.closed} onClick={() => changeFilter({ closed })}>
              {closed ? 'Closed' : 'Open'}{' '}
              <span className="count">{counts.rows.find((row) => row.closed === closed)?.total ?? 0}</span>
            </button>
          ))}
          <input
            type="search"
            aria-label="Search"
            placeholder="Search"
            maxLength={100}
            value={filter.search}
            onChange={({ target }) => changeFilter({ search: target.value })}
          />
          <select
            aria-label="Order"
            value={filter.order}
            onChange={({ target }) => changeFilter({ order: target.value as typeof filter.order })}
          >
            {Object.entries(ORDERS).map(([value, label]) => (
              <option key={value} value={value}>
                {label}
              </option>
            ))}
          </select>
        </div>
        <ul aria-busy={issues.status !== 'live'}>
          {issues.rows.slice(0, shown).map((issue) => (
            <Issue key={issue.id} issue={issue} members={members} synced={issues.synced} />
          ))}
        </ul>
        {issues.error && <p role="alert">{issues.error.message}</p>}
        {issues.status === 'live' && !issues.rows.length && <p className="empty">No issues match.</p>}
        {issues.rows.length > shown && (
          <button className="more" onClick={() => setShown(shown + PAGE)}>
            Load more
          </button>
        )}
      </div>
    </section>
  );
}
