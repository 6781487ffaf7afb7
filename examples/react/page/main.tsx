import { StrictMode, useState } from 'react';
import { createRoot } from 'react-dom/client';
import type { LiveRow } from 'rail-bus/live';
import { useLiveList } from 'rail-bus/react';
import { Avatar } from './avatar.js';
import { client } from './connection.js';
import { Issues } from './issues.js';
import { Members } from './members.js';
import { SignIn } from './sign-in.js';

function Tracker({ me }: { me: LiveRow<'me'> }) {
  const { rows: projects, status, error } = useLiveList(client, 'projects');
  const [chosenId, choose] = useState<number>();
  const project = projects.find(({ id }) => id === chosenId) ?? projects[0];
  return (
    <div className="tracker">
      <header>
        <strong className="brand">Issue tracker</strong>
        <span role="status" className="status" data-status={status}>
          {status === 'live' ? 'Live' : 'Connecting'}
        </span>
        <form className="account" method="post" action="/sign-out">
          <Avatar user={me} />
          <span>{me.name}</span>
          <button className="quiet">Sign out</button>
        </form>
      </header>
      <nav aria-label="Projects">
        <h2>Projects</h2>
        {projects.map(({ id, name, open }) => (
          <button key={id} aria-current={id === project?.id} onClick={() => choose(id)}>
            {name} <span className="count">{open}</span>
          </button>
        ))}
      </nav>
      {project ? (
        // The key starts another project with a fresh search, and without the rows that `keepRows` would keep.
        <main key={project.id}>
          <Issues project={project} />
          <Members project={project} me={me} />
        </main>
      ) : (
        status !== 'loading' && (
          <main className="card empty">
            <h1>No projects</h1>
            <p>{error?.message ?? 'You are not a member of any project. One appears here when its owner adds you.'}</p>
          </main>
        )
      )}
    </div>
  );
}

function App() {
  const { rows, error } = useLiveList(client, 'me');
  if (error) return error.code === 'CLOSED' ? <SignIn /> : <p role="alert">{error.message}</p>;
  return rows[0] && <Tracker me={rows[0]} />;
}

createRoot(document.querySelector('#root')!).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
