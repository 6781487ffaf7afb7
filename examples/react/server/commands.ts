/** Everything that a page can change. The responders only write to the database, and the lists follow. */
import { and, eq, ne } from 'drizzle-orm';
import { RailError, type Rail } from 'rail-bus';
import { validate } from 'rail-bus/schema';
import { z } from 'zod';
import { db, isMember, issues, members, projects } from './database.js';

const id = z.int32();

const schemas = {
  'issue.create': z.object({ project: id, title: z.string().trim().min(1, 'Enter a title').max(200) }),
  'issue.update': z.object({ id, closed: z.boolean().optional(), assigneeId: id.nullable().optional() }),
  'member.set': z.object({ project: id, userId: id, isMember: z.boolean() }),
};

/** The requests that a page can make. The page imports this type. */
export type Commands = { [Name in keyof typeof schemas]: (data: z.infer<(typeof schemas)[Name]>) => void };

export const COMMAND_NAMES = Object.keys(schemas);

async function forbidIfEmpty(rows: Promise<unknown[]>, message: string): Promise<void> {
  if (!(await rows).length) throw new RailError('FORBIDDEN', message);
}

export function handleCommands(rail: Rail<Commands>): void {
  rail.use(validate(schemas));

  rail.handle('issue.create', async ({ project, title }, { peer }) => {
    const allowed = db
      .select()
      .from(projects)
      .where(and(eq(projects.id, project), isMember(peer!.user.id, project)));
    await forbidIfEmpty(allowed, 'You are not a member of this project.');
    await db.insert(issues).values({ projectId: project, title });
  });

  rail.handle('issue.update', ({ id, ...changes }, { peer }) => {
    const allowed = and(eq(issues.id, id), isMember(peer!.user.id, issues.projectId));
    return forbidIfEmpty(db.update(issues).set(changes).where(allowed).returning(), 'You cannot change this issue.');
  });

  rail.handle('member.set', async ({ project, userId, isMember }, { peer }) => {
    const owned = and(eq(projects.id, project), eq(projects.ownerId, peer!.user.id), ne(projects.ownerId, userId));
    await forbidIfEmpty(db.select().from(projects).where(owned), 'Only the owner can add and remove other members.');
    if (isMember) await db.insert(members).values({ projectId: project, userId }).onConflictDoNothing();
    else await db.delete(members).where(and(eq(members.projectId, project), eq(members.userId, userId)));
  });
}
