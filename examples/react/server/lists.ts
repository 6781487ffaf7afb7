/**
 * Everything that a page can read. Each list is an ordinary query, which Rail runs again when a table that it read
 * changes. Membership is part of each query, so removing a member empties that member's lists.
 */
import { and, count, desc, eq, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/pglite';
import { liveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import type { SocketServer } from 'rail-bus/socket/server';
import { z } from 'zod';
import { isMember, issues, members, pglite, projects, users } from './database.js';
import type { User } from './sessions.js';

export const feed = postgresRecords(pglite, { tables: ['users', 'projects', 'members', 'issues'] });

const inProject = z.object({ project: z.int32() });
const searched = inProject.extend({ search: z.string().max(100) });

const ORDERS = {
  newest: [desc(issues.id)],
  title: [sql`lower(${issues.title})`, issues.id],
  assignee: [users.name, desc(issues.id)],
};

const matching = (user: User, { project, search }: z.infer<typeof searched>) =>
  and(
    isMember(user.id, project),
    eq(issues.projectId, project),
    // Unlike ILIKE, this gives no special meaning to % and _.
    sql`strpos(lower(${issues.title}), lower(${search})) > 0`,
  );

/** Changes to other projects' issues, and to other users' memberships, need no rerun. */
const watchProject = ({ user }: { user: User }, { project }: { project: number }) => ({
  issues: { project_id: project },
  members: { user_id: user.id },
});

export const createLists = (sockets: SocketServer<User>) =>
  liveLists(sockets, {
    me: {
      from: feed,
      query: ({ user }, _params, connection) => drizzle(connection).select().from(users).where(eq(users.id, user.id)),
    },

    projects: {
      from: feed,
      query: ({ user }, _params, connection) =>
        drizzle(connection)
          .select({ id: projects.id, name: projects.name, ownerId: projects.ownerId, open: count(issues.id) })
          .from(projects)
          .leftJoin(issues, and(eq(issues.projectId, projects.id), eq(issues.closed, false)))
          .where(isMember(user.id, projects.id))
          .groupBy(projects.id)
          .orderBy(projects.id),
    },

    people: {
      from: feed,
      params: inProject,
      query: ({ user }, { project }, connection) =>
        drizzle(connection)
          .select({ id: users.id, name: users.name, isMember: sql<boolean>`${members.userId} IS NOT NULL` })
          .from(users)
          .leftJoin(members, and(eq(members.userId, users.id), eq(members.projectId, project)))
          .where(isMember(user.id, project))
          .orderBy(users.id),
    },

    counts: {
      from: feed,
      params: searched,
      query: ({ user }, params, connection) =>
        drizzle(connection)
          .select({ closed: issues.closed, total: count() })
          .from(issues)
          .where(matching(user, params))
          .groupBy(issues.closed)
          .orderBy(issues.closed),
      watch: watchProject,
    },

    issues: {
      from: feed,
      params: searched.extend({
        closed: z.boolean(),
        order: z.enum(['newest', 'title', 'assignee']),
        limit: z.int().min(1).max(1000),
      }),
      query: ({ user }, params, connection) =>
        drizzle(connection)
          .select({
            id: issues.id,
            title: issues.title,
            closed: issues.closed,
            assignee: { id: users.id, name: users.name },
          })
          .from(issues)
          .leftJoin(users, eq(users.id, issues.assigneeId))
          .where(and(matching(user, params), eq(issues.closed, params.closed)))
          .orderBy(...ORDERS[params.order])
          .limit(params.limit),
      watch: watchProject,
    },
  });
