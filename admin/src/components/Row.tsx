import { styled } from 'styled-components';

/** A list item in a card. Its children wrap on a narrow screen, where a table would scroll. */
export const Row = styled.li`
  display: flex;
  flex-wrap: wrap;
  align-items: center;
  gap: ${({ theme }) => `${theme.spaces[2]} ${theme.spaces[4]}`};
  padding: ${({ theme }) => `${theme.spaces[3]} 0`};
  border-top: 1px solid ${({ theme }) => theme.colors.neutral150};
  overflow-wrap: anywhere;
`;
