import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { Rail } from 'rail-bus';
import { useLiveList, useSocketState } from 'rail-bus/react';
import { socketClient } from 'rail-bus/socket';

const client = socketClient({ url: `ws://${location.host}/rail`, send: ['todo.*'] });
const rail = new Rail().attach(client);

function Todos({ heading, done }) {
  const { rows, status, error } = useLiveList(client, 'todos', { done });
  return (
    <section aria-label={heading} aria-busy={status !== 'live'}>
      <h2>{heading}</h2>
      {error && <p role="alert">{error.message}</p>}
      {status === 'live' && !rows.length && <p>Nothing here.</p>}
      {rows.map(({ id, title }) => (
        <label key={id}>
          <input type="checkbox" checked={done} onChange={() => rail.emit('todo.mark', { id, done: !done })} />
          {title}
        </label>
      ))}
    </section>
  );
}

function App() {
  const connection = useSocketState(client);
  return (
    <main>
      <h1>
        Before opening <small role="status">{connection === 'open' ? 'Connected' : 'Offline'}</small>
      </h1>
      <form action={(form) => void rail.emit('todo.add', { title: form.get('title') })}>
        <input name="title" aria-label="Title" placeholder="Slice the cake" autoComplete="off" required />
        <button>Add</button>
      </form>
      <Todos heading="To do" done={false} />
      <Todos heading="Done" done={true} />
    </main>
  );
}

createRoot(document.querySelector('#root')).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
