import { useEffect, useState } from 'react';
import { Avatar } from './avatar.js';

export function SignIn() {
  const [accounts, setAccounts] = useState<{ id: number; name: string }[]>([]);
  useEffect(() => {
    void fetch('/accounts').then(async (response) => setAccounts(await response.json()));
  }, []);
  return (
    <form className="card sign-in" method="post" action="/sign-in">
      <strong className="brand">Issue tracker</strong>
      <h1>Sign in</h1>
      <p>Choose a sample account. Use a private window to be a second user at the same time.</p>
      {accounts.map((account) => (
        <button key={account.id} name="name" value={account.name}>
          <Avatar user={account} /> {account.name}
        </button>
      ))}
    </form>
  );
}
