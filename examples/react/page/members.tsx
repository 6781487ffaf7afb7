import type { LiveRow } from 'rail-bus/live';
import { useLiveList } from 'rail-bus/react';
import { Avatar } from './avatar.js';
import { client, rail } from './connection.js';
import { useAction } from './use-action.js';

export function Members({ project, me }: { project: LiveRow<'projects'>; me: LiveRow<'me'> }) {
  const { rows } = useLiveList(client, 'people', { project: project.id });
  const [error, run] = useAction();
  const isOwner = me.id === project.ownerId;
  const people = rows.filter(({ isMember }) => isMember || isOwner);
  const toggle = ({ id, isMember }: LiveRow<'people'>) =>
    run(() => rail.request('member.set', { project: project.id, userId: id, isMember: !isMember }));

  return (
    <aside aria-label="Members">
      <h2>Members</h2>
      <ul>
        {people.map((person) => {
          const verb = person.isMember ? 'Remove' : 'Add';
          return (
            <li key={person.id} data-member={person.isMember}>
              <Avatar user={person} />
              <span className="name">{person.name}</span>
              {person.id === project.ownerId && <small>Owner</small>}
              {isOwner && person.id !== me.id && (
                <button className="quiet" aria-label={`${verb} ${person.name}`} onClick={() => toggle(person)}>
                  {verb}
                </button>
              )}
            </li>
          );
        })}
      </ul>
      {error && <p role="alert">{error}</p>}
    </aside>
  );
}
