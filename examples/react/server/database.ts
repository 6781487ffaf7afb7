/** The tables and their sample rows. Nothing in this file involves Rail. */
import { PGlite } from '@electric-sql/pglite';
import { and, eq, exists, type Column } from 'drizzle-orm';
import { alias, boolean, integer, pgTable, QueryBuilder, serial, text, uuid } from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/pglite';

export const users = pgTable('users', { id: serial().primaryKey(), name: text().notNull() });

export const sessions = pgTable('sessions', {
  token: uuid().primaryKey().defaultRandom(),
  userId: integer('user_id').notNull(),
});

export const projects = pgTable('projects', {
  id: serial().primaryKey(),
  name: text().notNull(),
  ownerId: integer('owner_id').notNull(),
});

export const members = pgTable('members', {
  projectId: integer('project_id').notNull(),
  userId: integer('user_id').notNull(),
});

export const issues = pgTable('issues', {
  id: serial().primaryKey(),
  projectId: integer('project_id').notNull(),
  title: text().notNull(),
  closed: boolean().notNull().default(false),
  assigneeId: integer('assignee_id'),
});

const membership = alias(members, 'membership');

/** The SQL condition that a user is a member of a project. It guards both the reads and the writes. */
export const isMember = (userId: number, projectId: number | Column) =>
  exists(
    new QueryBuilder()
      .select()
      .from(membership)
      .where(and(eq(membership.userId, userId), eq(membership.projectId, projectId))),
  );

export const pglite = await PGlite.create();
export const db = drizzle(pglite);

await pglite.exec(`
  CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL);
  CREATE TABLE sessions (token uuid PRIMARY KEY DEFAULT gen_random_uuid(), user_id int NOT NULL REFERENCES users);
  CREATE TABLE projects (id serial PRIMARY KEY, name text NOT NULL, owner_id int NOT NULL REFERENCES users);
  CREATE TABLE members (project_id int REFERENCES projects, user_id int REFERENCES users, PRIMARY KEY (user_id, project_id));
  CREATE TABLE issues (
    id serial PRIMARY KEY,
    project_id int NOT NULL REFERENCES projects,
    title text NOT NULL,
    closed boolean NOT NULL DEFAULT false,
    assignee_id int,
    FOREIGN KEY (assignee_id, project_id) REFERENCES members (user_id, project_id) ON DELETE SET NULL (assignee_id)
  );
  CREATE INDEX ON issues (project_id);

  INSERT INTO users (name) VALUES ('Otter'), ('Heron'), ('Badger');
  INSERT INTO projects (name, owner_id) VALUES ('Web shop', 1), ('Mobile app', 3);
  INSERT INTO members VALUES (1, 1), (1, 2), (2, 1), (2, 3);
  INSERT INTO issues (project_id, title, closed, assignee_id) VALUES
    (1, 'Set up the staging server', true, 1),
    (1, 'Logo is blurry on large screens', true, 2),
    (1, 'Password reset email lands in spam', true, 1),
    (1, 'Add a sitemap', false, NULL),
    (1, 'Translate the returns policy', false, 2),
    (1, 'Product photos load slowly', false, 1),
    (1, 'Wish list forgets its order', false, NULL),
    (1, 'Offer gift wrapping at checkout', false, 2),
    (1, 'Invoices show the wrong time zone', false, 1),
    (1, 'Keyboard focus is lost in the size picker', false, 2),
    (1, 'Export orders as CSV', false, NULL),
    (1, 'Search ignores accents', false, 1),
    (1, 'Discount of 100% leaves one cent to pay', false, 2),
    (1, 'Show delivery dates in the basket', false, NULL),
    (1, 'Checkout button is hidden on small phones', false, 1),
    (2, 'Crash when the camera is refused', true, 3),
    (2, 'Dark mode for the order history', false, 1),
    (2, 'Notifications arrive twice', false, 3);
`);
