export function Avatar({ user }: { user: { id: number; name: string } | null }) {
  if (!user) return <span className="avatar nobody" aria-hidden />;
  return (
    <span className="avatar" aria-hidden style={{ background: `oklch(0.55 0.13 ${user.id * 115 + 80})` }}>
      {user.name[0]}
    </span>
  );
}
